"""HDF5 and .npy, checked with h5py and NumPy themselves."""

import sys
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import pytest
from pictures import cat, face, save

from denoise_cli import add_noise, psnr, restore

CLEAN = np.stack([face(48) + np.uint16(9 * step) for step in range(7)]) * np.uint16(12)
NOISY = add_noise(CLEAN.reshape(-1, 48), 0.1, seed=0).reshape(CLEAN.shape)
RESTORED = np.stack([restore(plane).image for plane in NOISY])
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def nexus(name, **options):
    with h5py.File(name, "w") as file:
        data = file.create_dataset("entry/detector/data", data=NOISY, **options)
        data.attrs["units"], file["entry"].attrs["NX_class"] = "counts", "NXentry"
        file["entry/angles"], file["entry/positions"] = np.arange(7.0), np.ones((99, 3))
        file["entry/data/data"], file["alias"] = data, h5py.SoftLink("/entry/detector")
    return name


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"chunks": (3, 16, 16), "compression": "gzip", "shuffle": True},
        {"dtype": ">u2"},
        {"scaleoffset": 0},
        dict(hdf5plugin.Bitshuffle()),
    ],
)
@pytest.mark.parametrize("words", [["--in-place"], ["--in-place", "--dataset", "alias/data"]])
def test_only_the_chosen_samples_change(cli, options, words):
    with h5py.File(nexus("a.nxs", **options)) as file:
        data = file["entry/data/data"]
        before = (data.dtype, data.chunks, data._filters)
    cli("restore", "a.nxs", *words)
    with h5py.File("a.nxs") as file:
        data = file["entry/data/data"]
        np.testing.assert_array_equal(data, RESTORED)
        assert (data.dtype, data.chunks, data._filters) == before
        assert (data.attrs["units"], file["entry"].attrs["NX_class"], file["entry/angles"][6]) == (
            "counts",
            "NXentry",
            6,
        )


def test_several_images_are_listed(cli):
    with h5py.File(nexus("a.h5"), "a") as file:
        file["flat"] = NOISY[0]
    cli("restore", "a.h5", check=False).one_error(1, "--dataset", "data (7, 48, 48)", "/flat (48, 48)")
    cli("restore", "a.h5", "--dataset", "dark", check=False).one_error(1, "no image dataset dark")
    cli("detect", "a.h5", "--dataset", "flat")
    cli("restore", "a.h5", "--dataset", "flat", "--mask", "a.mask.h5")
    with h5py.File("a.restored.h5") as file:
        np.testing.assert_array_equal(file["flat"], RESTORED[0])
        np.testing.assert_array_equal(file["entry/data/data"], NOISY)


@pytest.mark.parametrize("dataset", ["linked/detector/data", "soft", "virtual", "raw"])
def test_nothing_is_written_through_to_another_file(cli, dataset):
    before = Path(nexus("frames.h5")).read_bytes()
    layout = h5py.VirtualLayout(NOISY.shape, NOISY.dtype)
    layout[:] = h5py.VirtualSource("frames.h5", "entry/detector/data", NOISY.shape)
    with h5py.File("master.h5", "w") as file:
        file["linked"], file["soft"] = (
            h5py.ExternalLink("frames.h5", "entry"),
            h5py.SoftLink("/linked/data/data"),
        )
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("raw", (9, 9), "u1", external=[("frames.h5", 0, 81)])
    cli("restore", "master.h5", "--dataset", dataset, "--in-place", check=False).one_error(1, "frames.h5")
    assert Path("frames.h5").read_bytes() == before


def test_a_lossy_filter_is_not_allowed_to_change_sound_samples(cli):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("x", data=NOISY / np.float32(7), **hdf5plugin.Zfp(rate=8))
    cli("restore", "a.h5", "--mask", save("mask.png", face(48) < 20), check=False).one_error(1, "lossy")


@pytest.mark.parametrize(
    "array",
    [
        NOISY[0],
        NOISY,
        np.asfortranarray(NOISY),
        NOISY[:6].reshape(2, 3, 48, 48).astype(">f4"),
        add_noise(cat(48), 0.1, seed=0),
        NOISY[0, ..., None],
    ],
)
def test_npy_keeps_its_shape_and_type(cli, array):
    np.save("a.npy", array)
    cli("restore", "a.npy")
    planes = [array] if array.shape[-1] < 4 else array.reshape(-1, 48, 48)
    expected = np.array([restore(plane).image for plane in planes], array.dtype).reshape(array.shape)
    np.testing.assert_array_equal(np.load("a.restored.npy"), expected, strict=True)
    assert float(cli("psnr", "a.restored.npy", "a.npy").out) < 20


def test_a_pickle_is_never_loaded(cli):
    np.save("a.npy", np.array([[print, 1]], object))
    cli("restore", "a.npy", check=False).one_error(1, "a.npy", "object")


def test_data_files_among_pictures_are_passed_over(cli):
    save("mixed/a.png", face(48))
    save("mixed/a.tga", face(48))
    np.save("mixed/weights.npy", NOISY[0])
    nexus("mixed/model.h5")
    Path("mixed/run.fit").write_bytes(b"a fitness tracker's")

    def inputs(*words):
        return [
            Path(record["input"]).name for record in cli("detect", *words, "-o", "out/", "--json").records
        ]

    assert inputs("mixed") == inputs("mixed/*") == ["a.png"]
    assert inputs("mixed/*.npy") == ["weights.npy"]
    Path("mixed/a.png").unlink(), Path("mixed/a.tga").unlink()
    assert inputs("mixed") == ["model.h5", "weights.npy"]
    assert psnr(np.load("out/weights.npy") > 0, restore(NOISY[0]).mask) == np.inf


@pytest.mark.parametrize(("module", "name"), [("h5py", "a.h5"), ("astropy", "a.fits")])
def test_a_missing_extra_gives_the_command(cli, monkeypatch, module, name):
    cli("restore", save("a.png", face(48)), "-o", name)
    monkeypatch.setitem(sys.modules, module, None)
    cli("restore", name, check=False).one_error(1, name, f"-m pip install {module}")
    cli("restore", "a.png", "-o", name, check=False).one_error(1, f"-m pip install {module}")
