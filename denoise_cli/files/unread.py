"""Formats that are known and not read. Each is refused by name, with a way to convert it."""

import re
from contextlib import suppress
from pathlib import Path

from denoise_cli.files.names import HEAD_BYTES, unzipped


def _with_python(package: str, samples: str) -> str:
    return f"python -c \"import {package}, numpy; numpy.save('out.npy', {samples})\""


MAGICK = "magick FILE out.tif"
UNREAD = {
    "PostScript": (rb"%!PS|\xc5\xd0\xd3\xc6", "gs -o out.png -sDEVICE=png16m -dEPSCrop -r72 FILE"),
    "an MRC file": (rb".{208}MAP[ \0]", _with_python("mrcfile", "mrcfile.read('FILE')")),
    "a NIfTI file": (
        rb".{344}n[+i]1\0|....n[+i]2\0",
        _with_python("nibabel", "nibabel.load('FILE').get_fdata().T"),
    ),
    "a DICOM file": (rb".{128}DICM", _with_python("pydicom", "pydicom.dcmread('FILE').pixel_array")),
    "a HEIF picture": (rb"....ftyp(hei[cxms]|hev[cx]|m[is]f1)", MAGICK),
    "a video in another container": (
        rb"\x1a\x45\xdf\xa3|\0\0\x01[\xb3\xba]|FLV\x01|\x30\x26\xb2\x75",
        "ffmpeg -i FILE -c copy out.mkv",
    ),
    "a Photoshop file of over 8 bits, or a large document": (
        rb"8BPS(\0\x02|\0\x01.{16}\0[\x10\x20])",
        'magick "FILE[0]" out.tif',
    ),
    "a JPEG XL picture": (rb"\xff\x0a|\0\0\0\x0cJXL ", "djxl FILE out.png"),
    "an OpenEXR picture": (rb"\x76\x2f\x31\x01", "oiiotool FILE -o out.tif"),
    "a classic NetCDF file": (rb"CDF[\x01\x02\x05]", "nccopy -k nc4 FILE out.nc"),
}
CAUTIONS = {"PostScript": " (set -r to the picture's dots per inch)"}


def refusal(head: bytes) -> str | None:
    """For the first bytes of a file that no row of the format table has claimed."""
    if (inside := unzipped(head, HEAD_BYTES)) is not None:
        head = inside
    for name, (signature, command) in UNREAD.items():
        if re.match(signature, head, re.DOTALL):
            return f"it is {name}, which is not read{CAUTIONS.get(name, '')}; convert it first: {command}"
    return None


def refusal_of_file(path: Path) -> str | None:
    with suppress(OSError), path.open("rb") as file:
        return refusal(file.read(HEAD_BYTES))
    return None
