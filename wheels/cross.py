"""Builds the source archive and a wheel for each system, on one Linux machine, and checks them."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from wheels.compilers import EXTENSION, ROOT, BuildFailed, build_with_zig

TARGETS = {
    "manylinux_2_17_x86_64": "x86_64-linux-gnu.2.17",
    "manylinux_2_17_aarch64": "aarch64-linux-gnu.2.17",
    "win_amd64": "x86_64-windows-gnu",
    "macosx_11_0_arm64": "aarch64-macos.11.0",
    "macosx_11_0_x86_64": "x86_64-macos.11.0",
}
"""Each wheel's platform tag, and zig's name for that system."""


def run(module: str, *words: object, **variables: str) -> str:
    """Runs a tool of this environment. Its output is shown only if it fails."""
    command = [sys.executable, "-m", module, *map(str, words)]
    ran = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    if ran.returncode:
        sys.exit(f"{ran.stdout}{ran.stderr}error: {module} failed")
    return ran.stdout


def build_wheel(platform: str, plain_wheel: Path, folder: Path) -> Path:
    run("wheel", "unpack", plain_wheel, "--dest", folder)
    [contents] = folder.iterdir()
    suffix = ".pyd" if platform.startswith("win") else ".abi3.so"
    try:
        build_with_zig(TARGETS[platform], contents / (EXTENSION.replace(".", "/") + suffix))
    except BuildFailed as failure:
        sys.exit(f"{failure}error: the kernels could not be compiled for {platform}")
    [description] = contents.glob("*.dist-info/WHEEL")
    description.write_text(description.read_text("utf-8").replace("Purelib: true", "Purelib: false"), "utf-8")
    run("wheel", "pack", contents, "--dest-dir", folder)
    tags = ["--python-tag", "cp311", "--abi-tag", "abi3", "--platform-tag", platform]
    return folder / run("wheel", "tags", *tags, folder / plain_wheel.name).strip()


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
        run("build", "--no-isolation", "--outdir", work, ROOT, DENOISE_KERNELS="numpy")
        [archive], [plain_wheel] = work.glob("*.tar.gz"), work.glob("*.whl")
        wheels = list(pool.map(lambda name: build_wheel(name, plain_wheel, work / name), platforms))
        list(pool.map(check, wheels, platforms))
        run("twine", "check", "--strict", archive, *wheels)
        arguments.output.mkdir(parents=True, exist_ok=True)
        for built in archive, *wheels:
            print(shutil.copy(built, arguments.output))


if __name__ == "__main__":
    main()
