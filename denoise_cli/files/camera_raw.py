"""Recognising camera raw files. Most are TIFFs whose first page is only a preview."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import tifffile

REFUSAL = "it is a camera raw file; develop it to TIFF first, or export its mosaic and pass --bayer"
SUFFIXES = re.compile(
    r"\.(3fr|arw|cr[23w]|dcr|dng|erf|fff|gpr|iiq|k25|kdc|mef|mos|mrw|nef|nrw|orf|pef|raf|rw[2l]|sr[2fw])"
)
SIGNATURE = re.compile(
    rb"II\*\0....CR\x02|IIR[OS]|MMOR|IIU\0|FUJIFILM|....ftypcrx |\0MRM|FOVb|II....HEAPCCDR", re.DOTALL
)
DNG_VERSION = 50706
MOSAIC, LINEAR_RAW = 32803, 34892
VENDOR_COMPRESSIONS = {262, 32767, 32769, 32770, 32772, 34713, 65000, 65535}


def _holds_sensor_data(page: tifffile.TiffPage) -> bool:
    return page.photometric in (MOSAIC, LINEAR_RAW) or page.compression in VENDOR_COMPRESSIONS


def is_raw_tiff(tiff: tifffile.TiffFile, path: Path) -> bool:
    first = tiff.pages.first
    if SUFFIXES.fullmatch(path.suffix.lower()) or DNG_VERSION in first.tags:
        return True
    if first.compression in VENDOR_COMPRESSIONS:
        return True
    with suppress(Exception):  # A broken SubIFD is no sign of a camera.
        return any(_holds_sensor_data(page.aspage()) for page in first.pages or ())
    return False


def is_raw_file(path: Path) -> bool:
    """For a file that opens as a TIFF does. One that is damaged is left for the reader to report."""
    import tifffile

    with suppress(Exception), path.open("rb") as file:
        if SIGNATURE.match(file.read(16)) or SUFFIXES.fullmatch(path.suffix.lower()):
            return True
        return is_raw_tiff(
            tifffile.TiffFile(file, offset=0, is_lsm=False, is_ndpi=False, is_scanimage=False), path
        )
    return False
