"""What the kernels are built from, and the two compilers that can build them: the system's, and zig."""

import os
import platform
import re
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
EXTENSION = "denoise_cli.kernels._native"
SOURCE_FOLDER = ROOT / "denoise_cli" / "kernels" / "csrc"
SOURCES = sorted(SOURCE_FOLDER.glob("*.c"))
STABLE_ABI_HEADERS = ROOT / "wheels" / "include"
# No fused multiply-add, so every instruction set gives the same bits.
FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
# Scalar loop tails keep GCC's build short. Clang ignores the flag, and zig refuses it.
SYSTEM_FLAGS = [*FLAGS, "--param=vect-epilogues-nomask=0"]


class BuildFailed(Exception):
    pass


def kernels_are_wanted() -> bool:
    """They need the stable ABI, which only CPython with its GIL has."""
    return (
        sys.implementation.name == "cpython"
        and not sysconfig.get_config_var("Py_GIL_DISABLED")
        and os.environ.get("DENOISE_KERNELS", "").lower() != "numpy"
    )


def missing_headers() -> list[str]:
    """The folders to add to the system compiler's search path."""
    return [] if Path(sysconfig.get_path("include"), "Python.h").exists() else [str(STABLE_ABI_HEADERS)]


def system_compiler_works() -> bool:
    """Whether it can compile and link the kernels. On Windows, setuptools uses MSVC, which cannot."""
    compiler = os.environ.get("CC") or sysconfig.get_config_var("CC")
    if sys.platform == "win32" or not compiler:
        return False
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "probe.c")
        program.write_text('#include "baseline.c"\n', "ascii")
        headers = [f"-I{path}" for path in (*missing_headers(), sysconfig.get_path("include"), SOURCE_FOLDER)]
        words = [*SYSTEM_FLAGS, "-O0", "-fPIC", "-shared", *_link_flags(sys.platform == "darwin"), *headers]
        try:
            _run([*shlex.split(compiler), *words, program, "-o", program.with_suffix(".so")])
        except BuildFailed:
            return False
    return True


def native_triple() -> str | None:
    """zig's name for this system. Given a name, zig builds for any such processor, not only this one."""
    machine = sysconfig.get_platform() if sys.platform == "win32" else platform.machine()
    processor = {"x86_64": "x86_64", "win-amd64": "x86_64", "aarch64": "aarch64", "arm64": "aarch64"}.get(
        machine
    )
    linux = "linux-gnu.2.17" if platform.libc_ver()[0] == "glibc" else "linux-musl"
    system = {"linux": linux, "darwin": "macos.11.0", "win32": "windows-gnu"}.get(sys.platform)
    return f"{processor}-{system}" if processor and system and sys.maxsize > 2**32 else None


def build_with_zig(triple: str, extension: Path) -> None:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as place:
        folder = Path(place)
        # An install leaves no cache in the user's home, and works where there is no home.
        caches = {
            name: os.environ.get(name, place) for name in ("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR")
        }

        def zig(*words: object) -> None:
            _run([sys.executable, "-m", "ziglang", *words], **caches)

        flags = [*FLAGS, "-fPIC", "-DNDEBUG", f"-I{STABLE_ABI_HEADERS}"]
        flags += [flag for flag in os.environ.get("CFLAGS", "").split() if flag.startswith("-D")]
        inputs = [folder / f"{source.stem}.o" for source in SOURCES]
        for source, compiled in zip(SOURCES, inputs, strict=True):
            zig("cc", "-target", triple, *flags, "-c", source, "-o", compiled)
        if "windows" in triple:
            definition, library = folder / "python3.def", folder / "python3.lib"
            definition.write_bytes(_imports_from_python(inputs))
            zig("dlltool", "-m", "i386:x86-64", "-d", definition, "-l", library)
            inputs.append(library)
        # The linker writes other files beside its output, and they must not be installed.
        linked = folder / extension.name
        zig("cc", "-target", triple, "-shared", "-s", *_link_flags("macos" in triple), *inputs, "-o", linked)
        extension.parent.mkdir(parents=True, exist_ok=True)
        extension.write_bytes(linked.read_bytes())


def _imports_from_python(objects: list[Path]) -> bytes:
    """Tells the Windows linker that the Python names in these objects are in python3.dll."""
    names = {name for path in objects for name in re.findall(rb"__imp_(_?Py\w+)", path.read_bytes())}
    return b"\n".join([b"LIBRARY python3.dll", b"EXPORTS", *sorted(names), b""])


def _link_flags(for_macos: bool) -> list[str]:
    """Python's functions are found when the extension loads. On Linux that needs no flag."""
    return ["-undefined", "dynamic_lookup"] if for_macos else []


def _run(command: list[object], **variables: str) -> None:
    try:
        ran = subprocess.run(
            list(map(str, command)), env=os.environ | variables, stdin=subprocess.DEVNULL, capture_output=True
        )
    except OSError as error:
        raise BuildFailed(str(error)) from error
    if ran.returncode:
        raise BuildFailed((ran.stdout + ran.stderr).decode(errors="replace"))
