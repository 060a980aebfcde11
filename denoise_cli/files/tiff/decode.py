"""A TIFF page's samples, including those that tifffile cannot decode or would falsify."""

from typing import IO

import imagecodecs
import numpy as np
import tifffile
from tifffile import COMPRESSION

from denoise_cli.runtime.arrays import Array

ORIENTATION = 274
UNDO_ORIENTATION = {2: (0, 1), 3: (2, 0), 4: (2, 1), 5: (3, 1), 6: (1, 0), 7: (1, 1), 8: (3, 0)}
"""Quarter turns to the left, then whether to mirror. Pillow applies the tag, and we keep it as a tag."""


def needs_libtiff(page: tifffile.TiffPage) -> bool:
    if page.compression == COMPRESSION.OJPEG:
        return True
    unknown = page.compression not in tifffile.TIFF.DECOMPRESSORS
    subsampled = page.is_subsampled and page.compression not in (COMPRESSION.JPEG, COMPRESSION.JPEG_LOSSY)
    return page.dtype == np.uint8 and page.bitspersample == 8 and (unknown or subsampled)


def samples_of(page: tifffile.TiffPage, file: IO[bytes], number: int) -> Array:
    """(depth, height, width, samples). `number` is the page's place in the file."""
    if needs_libtiff(page):
        return _through_pillow(page, file, number)[None]
    # tifffile's full shape is (planes, depth, height, width, samples).
    whole = _lerc(page) if page.compression == COMPRESSION.LERC else page.asarray(squeeze=False)
    return whole.transpose(1, 2, 3, 0, 4).reshape(*whole.shape[1:4], -1)


def _through_pillow(page: tifffile.TiffPage, file: IO[bytes], number: int) -> Array:
    from PIL import Image

    Image.MAX_IMAGE_PIXELS = None
    file.seek(0)
    image = Image.open(file, formats=["TIFF"])
    image.seek(number)
    pixels = np.atleast_3d(np.asarray(image.convert("RGB") if image.mode == "YCbCr" else image))
    turns, mirrored = UNDO_ORIENTATION.get(page.tags.valueof(ORIENTATION), (0, 0))
    pixels = np.rot90(pixels, turns)[:, :: -1 if mirrored else 1]
    # Pillow turns min-is-white the other way up.
    return ~pixels if page.photometric == tifffile.PHOTOMETRIC.MINISWHITE else pixels


def _lerc(page: tifffile.TiffPage) -> Array:
    """LERC keeps NaN, and all-or-nothing alpha, in a mask that tifffile drops."""
    whole = np.full(page.shaped, page.nodata, page.dtype)
    handle = page.parent.filehandle
    for index, (start, size) in enumerate(zip(page.dataoffsets, page.databytecounts, strict=True)):
        if not size:
            continue
        handle.seek(start)
        _, (plane, _, top, left, _), (_, _, width, count) = page.decode(None, index)
        values, valid = imagecodecs.lerc_decode(handle.read(size), masks=True)
        if values.ndim == 3 and values.shape[1:] != (width, values.shape[2]) and len(values) == count > 1:
            values = np.moveaxis(values, 0, -1)
        values = values.reshape(len(values), width, -1)
        valid = np.ones_like(values, bool) if valid is None else valid
        valid = np.moveaxis(valid, 0, -1) if valid.shape[:2] != values.shape[:2] else np.atleast_3d(valid)
        if values.shape[2] == count - 1:
            values = np.dstack([values, valid[..., 0] * np.uint8(255)])
        elif whole.dtype.kind == "f":
            values = np.where(valid, values, np.nan)
        region = whole[plane, 0, top : top + len(values), left : left + width]
        region[:] = values[: len(region), : region.shape[1]]
    return whole
