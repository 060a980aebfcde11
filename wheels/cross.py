"""Builds the source archive and a wheel for each system, on one Linux machine, and checks them."""

import argparse
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
[EXTENSION] = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]["ext-modules"]
*PACKAGE, MODULE = str(EXTENSION["name"]).split(".")


class Target(NamedTuple):
    triple: str
    suffix: str = ".abi3.so"
    link_flags: tuple[str, ...] = ()


# On macOS, Python's functions are found when the extension loads. On Linux that needs no flag.
LOOK_UP_LATER = ("-undefined", "dynamic_lookup")
TARGETS = {
    "manylinux_2_17_x86_64": Target("x86_64-linux-gnu.2.17"),
    "manylinux_2_17_aarch64": Target("aarch64-linux-gnu.2.17"),
    "win_amd64": Target("x86_64-windows-gnu", ".pyd"),
    "macosx_11_0_arm64": Target("aarch64-macos.11.0", link_flags=LOOK_UP_LATER),
    "macosx_11_0_x86_64": Target("x86_64-macos.11.0", link_flags=LOOK_UP_LATER),
}


def run(module: str, *words: object, **variables: str) -> str:
    """Runs a tool of this environment. Its output is shown only if it fails."""
    command = [sys.executable, "-m", module, *map(str, words)]
    ran = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    if ran.returncode:
        sys.exit(f"{ran.stdout}{ran.stderr}error: {module} failed")
    return ran.stdout


def portable_headers(folder: Path) -> Path:
    shutil.copytree(sysconfig.get_path("include"), folder)
    shutil.copy(Path(__file__).with_name("pyconfig.h"), folder)
    return folder


def import_library(objects: list[Path], folder: Path) -> Path:
    """Tells the Windows linker that the Python names in these objects are in python3.dll."""
    names = {name for path in objects for name in re.findall(rb"__imp_(_?Py\w+)", path.read_bytes())}
    definition, library = folder / "python3.def", folder / "python3.lib"
    definition.write_bytes(b"\n".join([b"LIBRARY python3.dll", b"EXPORTS", *sorted(names), b""]))
    run("ziglang", "dlltool", "-m", "i386:x86-64", "-d", definition, "-l", library)
    return library


def compile_extension(target: Target, headers: Path, folder: Path) -> Path:
    compiler = ["ziglang", "cc", "-target", target.triple]
    flags = [flag for flag in EXTENSION["extra-compile-args"] if not flag.startswith("--param")]
    inputs = [folder / Path(source).with_suffix(".o").name for source in EXTENSION["sources"]]
    for source, compiled in zip(EXTENSION["sources"], inputs, strict=True):
        run(*compiler, *flags, "-fPIC", "-DNDEBUG", f"-I{headers}", "-c", ROOT / source, "-o", compiled)
    if target.suffix == ".pyd":
        inputs.append(import_library(inputs, folder))
    extension = folder / (MODULE + target.suffix)
    run(*compiler, "-shared", "-s", *target.link_flags, *inputs, "-o", extension)
    return extension


def build_wheel(platform: str, plain_wheel: Path, headers: Path, folder: Path) -> Path:
    folder.mkdir()
    extension = compile_extension(TARGETS[platform], headers, folder)
    run("wheel", "unpack", plain_wheel, "--dest", folder / "unpacked")
    [contents] = (folder / "unpacked").iterdir()
    shutil.copy(extension, contents.joinpath(*PACKAGE))
    run("wheel", "pack", contents, "--dest-dir", folder)
    name = run("wheel", "tags", "--platform-tag", platform, folder / plain_wheel.name).strip()
    return folder / name


def check(wheel: Path, platform: str) -> None:
    run("abi3audit", "--strict", wheel)
    if platform.startswith("manylinux"):
        report = " ".join(run("auditwheel", "show", wheel).split())
        if f'consistent with the following platform tag: "{platform}"' not in report:
            sys.exit(f"{report}\nerror: {wheel.name} is not a {platform} wheel")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=TARGETS, help="build for this platform alone")
    parser.add_argument("--output", type=Path, default=ROOT / "dist")
    arguments = parser.parse_args()
    platforms = list(dict.fromkeys(arguments.only or TARGETS))
    with tempfile.TemporaryDirectory() as place, ThreadPoolExecutor(os.cpu_count()) as pool:
        work = Path(place)
        # With a compiler that always fails, setuptools packs everything but the optional extension.
        run("build", "--no-isolation", "--outdir", work, ROOT, CC="false")
        [archive], [plain_wheel] = work.glob("*.tar.gz"), work.glob("*.whl")
        headers = portable_headers(work / "include")
        wheels = list(pool.map(lambda name: build_wheel(name, plain_wheel, headers, work / name), platforms))
        list(pool.map(check, wheels, platforms))
        run("twine", "check", "--strict", archive, *wheels)
        arguments.output.mkdir(parents=True, exist_ok=True)
        for built in archive, *wheels:
            print(shutil.copy(built, arguments.output))


if __name__ == "__main__":
    main()
