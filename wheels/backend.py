"""The build backend: setuptools, which also asks for ziglang where the system cannot compile the kernels."""

import os
import subprocess
import sys
from importlib.util import find_spec

from setuptools import build_meta
from setuptools.build_meta import (
    build_editable,
    build_sdist,
    build_wheel,
    get_requires_for_build_sdist,
    prepare_metadata_for_build_editable,
    prepare_metadata_for_build_wheel,
)

from wheels.compilers import kernels_are_wanted, native_triple, system_compiler_works

__all__ = [
    "build_editable",
    "build_sdist",
    "build_wheel",
    "get_requires_for_build_editable",
    "get_requires_for_build_sdist",
    "get_requires_for_build_wheel",
    "prepare_metadata_for_build_editable",
    "prepare_metadata_for_build_wheel",
]

ZIG_REQUIREMENT = "ziglang>=0.14"
Settings = dict[str, str | list[str] | None] | None


def get_requires_for_build_wheel(config_settings: Settings = None) -> list[str]:
    return [*build_meta.get_requires_for_build_wheel(config_settings), *_compiler_to_fetch()]


def get_requires_for_build_editable(config_settings: Settings = None) -> list[str]:
    return [*build_meta.get_requires_for_build_editable(config_settings), *_compiler_to_fetch()]


def _compiler_to_fetch() -> list[str]:
    is_needed = kernels_are_wanted() and native_triple() and not system_compiler_works()
    return [ZIG_REQUIREMENT] if is_needed and (find_spec("ziglang") or not _pip_cannot_get_zig()) else []


def _pip_cannot_get_zig() -> bool:
    """A requirement that cannot be met would end the install, which should go on with NumPy."""
    # pip hides itself from a build by means of PYTHONPATH.
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def pip_succeeds(*words: str) -> bool:
        command = [sys.executable, "-m", "pip", "--no-input", "--disable-pip-version-check", *words]
        ran = subprocess.run(command, env=variables, stdin=subprocess.DEVNULL, capture_output=True)
        return ran.returncode == 0

    # Other installers, such as uv, have no pip to ask.
    return pip_succeeds("--version") and not pip_succeeds("index", "versions", "--retries=1", "ziglang")
