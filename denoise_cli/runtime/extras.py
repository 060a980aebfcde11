"""Optional dependencies, and how to get one that is missing."""

import shlex
import sys
from importlib.util import find_spec

from denoise_cli.errors import DenoiseError

EXTRAS = {
    "cluster": ("distributed",),
    "fits": ("astropy",),
    "hdf5": ("h5py", "hdf5plugin"),
    "pdf": ("pikepdf", "pypdfium2"),
    "plot": ("matplotlib",),
    "video": ("av",),
}


def require_extra(extra: str, needed_for: str) -> None:
    if any(find_spec(package) is None for package in EXTRAS[extra]):
        from subprocess import list2cmdline

        join = list2cmdline if sys.platform == "win32" else shlex.join
        command = join([sys.executable, "-m", "pip", "install", *EXTRAS[extra]])
        raise DenoiseError(f"{needed_for} needs the [{extra}] extra; install it with: {command}")
