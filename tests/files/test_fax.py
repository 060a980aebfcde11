"""Fax TIFFs, made and read by libtiff's own tools."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile
from pictures import page

from denoise_cli import add_noise, restore

pytestmark = pytest.mark.skipif(not shutil.which("tiffcp"), reason="libtiff's tools are not installed")
SPECKLED = add_noise(
    np.pad(page()[:40, :80].repeat(3, 0).repeat(3, 1) > 90, (30, 31), constant_values=1), 0.02, seed=0
)


def fax(options, photometric="miniswhite", pages=1):
    bits = SPECKLED ^ (photometric == "miniswhite")
    with tifffile.TiffWriter("plain.tif") as file:
        for _ in range(pages):
            file.write(bits, photometric=photometric, resolution=(204, 196), metadata=None)
    subprocess.run(["tiffcp", *options.split(), "plain.tif", "a.tif"], check=True)
    return bits


def described(name):
    done = subprocess.run(["tiffinfo", "-D", name], capture_output=True, text=True, check=True)
    assert not done.stderr
    return re.sub(r".*(TIFF Directory|Subfile Type: \(0).*\n", "", done.stdout)


def bits_of(name):
    subprocess.run(["tiffcp", "-c", "none", "-f", "msb2lsb", "-s", name, "read.tif"], check=True)
    return tifffile.imread("read.tif")


@pytest.mark.parametrize("photometric", ["miniswhite", "minisblack"])
@pytest.mark.parametrize(
    "options", ["-c g4", "-c g4 -f lsb2msb -r 16 -B", "-c g3:1d", "-c g3:2d -r 7", "-c g3:2d:fill -f lsb2msb"]
)
def test_a_fax_keeps_its_coding(cli, options, photometric):
    bits = fax(options, photometric, pages=2)
    before, size = described("a.tif"), Path("a.tif").stat().st_size
    assert not cli("restore", "a.tif", "--in-place", "-q").err
    assert described("a.tif") == before
    assert Path("a.tif").stat().st_size < size
    np.testing.assert_array_equal(bits_of("a.tif"), [restore(bits).image] * 2)


def test_a_tiled_fax_stays_a_fax(cli):
    bits = fax("-c g4 -t -w 64 -l 64")
    cli("restore", "a.tif", "-o", "b.tif")
    assert "Group 4" in described("b.tif")
    np.testing.assert_array_equal(bits_of("b.tif"), restore(bits).image)
