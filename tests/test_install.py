"""The package builds and runs away from the checkout."""

import os
import shutil
import subprocess
import sys

import pytest
from pictures import ROOT, SAMPLES
from systems import WINDOWS, needs

from denoise_cli.kernels import compiled

needs_compiler = needs(
    not WINDOWS and compiled() and shutil.which("cc"), "C compiler that builds the kernels"
)
SCRIPT = "bin/denoise.exe" if WINDOWS else "bin/denoise"
# One instruction set is enough here, and three times as quick to compile.
ENVIRONMENT = os.environ | {"CFLAGS": "-DBASELINE_ONLY", "DENOISE_KERNELS": ""}


def run(*words, cwd, **variables):
    ran = subprocess.run(
        list(map(str, words)), cwd=cwd, env=ENVIRONMENT | variables, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return ran.stdout


@pytest.fixture
def source(tmp_path):
    copy = tmp_path / "source"
    shutil.copytree(
        ROOT / "denoise_cli",
        copy / "denoise_cli",
        ignore=shutil.ignore_patterns("*.so", "*.pyd", "__pycache__"),
    )
    for name in ("pyproject.toml", "README.md", "LICENSE", "MANIFEST.in"):
        shutil.copy(ROOT / name, copy)
    return copy


def install_and_restore(requirement, folder, **variables):
    site = folder / "site"
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"]
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        *offline,
        "--target",
        site,
        requirement,
        cwd=folder,
        **variables,
    )
    assert (site / "denoise_cli" / "py.typed").exists()

    def installed(*words):
        return run(sys.executable, *words, cwd=folder, PYTHONPATH=str(site))

    assert installed("-c", "import denoise_cli; print(denoise_cli.__file__)").startswith(str(site))
    installed(site / SCRIPT, "restore", SAMPLES / "camera.noisy.png", "-o", "out.png")
    installed(site / SCRIPT, "psnr", SAMPLES / "camera.png", "out.png", "--min", 32)
    installed(site / SCRIPT, "restore", SAMPLES / "chelsea.noisy.jpg", "-o", "out.png")
    installed(site / SCRIPT, "psnr", SAMPLES / "chelsea.png", "out.png", "--min", 31)
    return installed(site / SCRIPT, "--version")


@needs_compiler
def test_from_a_wheel_built_from_the_sdist(source, tmp_path):
    run(sys.executable, "-m", "build", "--no-isolation", cwd=source)
    [wheel] = (source / "dist").glob("*-abi3-*.whl")
    assert "compiled C" in install_and_restore(wheel, tmp_path)


@needs_compiler
def test_from_a_git_url(source, tmp_path):
    for words in (
        "init",
        "add .",
        "-c user.name=t -c user.email=t@example.org -c commit.gpgsign=false commit -m t",
    ):
        run("git", *words.split(), cwd=source)
    assert "compiled C" in install_and_restore(f"git+{source.as_uri()}", tmp_path)


def test_without_a_compiler(source, tmp_path):
    assert "NumPy kernels" in install_and_restore(source, tmp_path, CC="no-such-compiler")
