"""What the kernels are built from, and the two compilers that can build them: the system's, and zig."""

import os
import platform
import re
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from importlib.util import find_spec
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
ZIG = [sys.executable, "-m", "ziglang"]
WINDOWS_IMPORTS = {
    "ucrtbase": "_isnan calloc free malloc memcpy memmove memset pow powf realloc strchr strcmp",
    "ntdll": "__chkstk",
}
"""All that the kernels call in Windows' own libraries."""
WINDOWS_NAMES = {"___chkstk_ms": "__chkstk", "__isnan": "_isnan"}
"""MinGW's names for two of those."""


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
    flags = [*FLAGS, "-DNDEBUG", f"-I{STABLE_ABI_HEADERS}"]
    flags += [flag for flag in os.environ.get("CFLAGS", "").split() if flag.startswith("-D")]
    # The linker writes other files beside its output, and they must not be installed.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        linked = Path(folder, extension.name)
        (_build_for_windows if "windows" in triple else _build_for_posix)(triple, flags, linked)
        extension.parent.mkdir(parents=True, exist_ok=True)
        extension.write_bytes(linked.read_bytes())


def _build_for_posix(triple: str, flags: list[str], linked: Path) -> None:
    # An install leaves no cache in the user's home, and works where there is no home.
    caches = dict.fromkeys(["ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"], str(linked.parent))
    linking = ["-fPIC", "-shared", "-s", *_link_flags("macos" in triple)]
    _run([*ZIG, "cc", "-target", triple, *flags, *linking, *SOURCES, "-o", linked], **caches)


def _build_for_windows(triple: str, flags: list[str], linked: Path) -> None:
    """With zig's Clang and linker directly. `zig cc` would first build a C library, and fails under Wine."""
    if not (package := find_spec("ziglang")) or not package.origin:
        raise BuildFailed("the ziglang package is not installed")
    library = Path(package.origin).with_name("lib")
    headers = [f"-isystem{library / name}" for name in ("include", "libc/include/any-windows-any")]
    compiler = [*ZIG, "clang", "-target", triple, "-nostdinc", "-D_UCRT", "-D__CRT__NO_INLINE", *headers]
    inputs = [linked.with_name(f"{source.stem}.o") for source in SOURCES]
    for source, compiled in zip(SOURCES, inputs, strict=True):
        _run([*compiler, *flags, "-c", source, "-o", compiled])
    python = {name.decode() for path in inputs for name in re.findall(rb"__imp_(_?Py\w+)", path.read_bytes())}
    for dll, names in (WINDOWS_IMPORTS | {"python3": " ".join(sorted(python))}).items():
        definition, imports = linked.with_name(f"{dll}.def"), linked.with_name(f"{dll}.lib")
        definition.write_text("\n".join([f"LIBRARY {dll}.dll", "EXPORTS", *names.split(), ""]), "ascii")
        _run([*ZIG, "dlltool", "-m", "i386:x86-64", "-d", definition, "-l", imports])
        inputs.append(imports)
    aliases = [f"-alternatename:{ours}={theirs}" for ours, theirs in WINDOWS_NAMES.items()]
    _run([*ZIG, "lld-link", "-lldmingw", "-dll", "-noentry", *aliases, *inputs, f"-out:{linked}"])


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
