"""The package builds and runs away from the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from pictures import ROOT, SAMPLES
from systems import WINDOWS, needs

from denoise_cli.kernels import compiled
from wheels import compilers

needs_compiler = needs(
    not WINDOWS and compiled() and shutil.which("cc"), "C compiler that builds the kernels"
)
needs_zig = needs(compilers.native_triple(), "build of zig")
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
    for name in ("denoise_cli", "wheels"):
        shutil.copytree(
            ROOT / name, copy / name, ignore=shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
        )
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE", "MANIFEST.in"):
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


def startup_code(folder, code):
    """Variables under which every Python process first runs this code."""
    (folder / "startup").mkdir()
    (folder / "startup" / "sitecustomize.py").write_text(code)
    return {"PYTHONPATH": str(folder / "startup")}


NO_HEADERS = """import sysconfig
real = sysconfig.get_path
sysconfig.get_path = lambda name, *more: "nowhere" if "include" in name else real(name, *more)
"""
FREE_THREADED = "import sysconfig; sysconfig.get_config_vars()['Py_GIL_DISABLED'] = 1"
NO_ZIG = "import sys; sys.modules['ziglang'] = None"


@needs_zig
def test_without_a_compiler_zig_builds_the_kernels(source, tmp_path):
    assert "compiled C" in install_and_restore(source, tmp_path, CC="no-such-compiler")


def test_the_kernels_link_for_windows(tmp_path, monkeypatch):
    monkeypatch.setenv("CFLAGS", "-DBASELINE_ONLY")
    compilers.build_with_zig("x86_64-windows-gnu", tmp_path / "_native.pyd")
    assert b"PyInit__native" in (tmp_path / "_native.pyd").read_bytes()


@needs_compiler
def test_without_the_headers_of_python(source, tmp_path):
    variables = startup_code(tmp_path, f"{NO_HEADERS}{NO_ZIG}")
    assert "compiled C" in install_and_restore(source, tmp_path, **variables)


def test_with_neither_compiler_numpy_does_the_work(source, tmp_path):
    variables = startup_code(tmp_path, NO_ZIG)
    assert "NumPy kernels" in install_and_restore(source, tmp_path, CC="no-such-compiler", **variables)


def test_free_threaded_python_gets_a_wheel_without_kernels(source, tmp_path):
    run(sys.executable, "-m", "build", "-wn", cwd=source, **startup_code(tmp_path, FREE_THREADED))
    assert [wheel.name.split("-", 2)[2] for wheel in (source / "dist").iterdir()] == ["py3-none-any.whl"]


@needs_zig
@pytest.mark.parametrize("hook", ["wheel", "editable"])
def test_the_build_asks_for_zig_only_if_it_needs_it_and_can_get_it(source, tmp_path, hook):
    (index := tmp_path / "index").mkdir()
    variables = startup_code(tmp_path, NO_ZIG) | {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": index.as_uri()}

    def asks(**more):
        code = f"from wheels import backend; print(backend.get_requires_for_build_{hook}())"
        return "ziglang" in run(sys.executable, "-c", code, cwd=source, **variables, **more).splitlines()[-1]

    assert not asks(CC="no-such-compiler")
    (index / "ziglang-0.15.0-py3-none-any.whl").touch()
    assert asks(CC="no-such-compiler")
    assert not asks(CC="no-such-compiler", DENOISE_KERNELS="numpy")
    assert asks() != compilers.system_compiler_works()


LAYOUTS = {
    "PyObject": "ob_refcnt ob_type",
    "Py_buffer": "buf obj len itemsize readonly ndim format shape strides suboffsets internal",
    "PyMethodDef": "ml_name ml_meth ml_flags ml_doc",
    "PyModuleDef_Slot": "slot value",
    "PyModuleDef": "m_base m_name m_doc m_size m_methods m_slots m_traverse m_clear m_free",
    "Py_ssize_t": "",
}


@needs_compiler
@needs(not compilers.missing_headers(), "Python.h")
def test_our_header_agrees_with_that_of_python(tmp_path):
    facts = ["METH_VARARGS", "Py_mod_exec", "PyBUF_WRITABLE", "PyBUF_FORMAT", "PyBUF_C_CONTIGUOUS"]
    for name, fields in LAYOUTS.items():
        facts += [f"sizeof({name})", *(f"offsetof({name}, {field})" for field in fields.split())]
    lines = "".join(f'printf("{fact} %d\\n", (int){fact});' for fact in facts)
    headers = '#include "system.h"\n#include <stddef.h>\n#include <stdio.h>\n'
    (tmp_path / "facts.c").write_text(f"{headers}int main(void) {{ {lines} }}")

    def according_to(folder):
        run("cc", f"-I{folder}", f"-I{compilers.SOURCE_FOLDER}", "facts.c", "-o", "facts", cwd=tmp_path)
        return run(tmp_path / "facts", cwd=tmp_path).splitlines()

    ours = according_to(compilers.STABLE_ABI_HEADERS)
    assert len(ours) == len(facts)
    assert ours == according_to(Path(sysconfig.get_path("include")))
