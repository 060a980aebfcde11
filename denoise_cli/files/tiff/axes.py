"""The axes of a stack, as ImageJ, OME and tifffile describe them. tifffile's series would read every page."""

import json
import re
from contextlib import suppress

import tifffile

from denoise_cli.image.time_axis import TimeAxis

OME_PIXELS = re.compile(r"<(?:\w+:)?Pixels\b([^>]*)>")
ATTRIBUTE = re.compile(r"""(\w+)\s*=\s*["']([^"']*)""")


def _axes(tiff: tifffile.TiffFile) -> tuple[list[int], str]:
    """Their lengths and their letters, from the slowest, without those of a page."""
    page = tiff.pages.first
    if pixels := OME_PIXELS.search(page.description):
        given = dict(ATTRIBUTE.findall(pixels[1]))
        letters = given["DimensionOrder"][:1:-1]
        return [int(given[f"Size{x}"]) // (page.samplesperpixel if x == "C" else 1) for x in letters], letters
    if imagej := tiff.imagej_metadata:
        return [int(imagej.get(name, 1)) for name in ("frames", "slices", "channels")], "TZC"
    given = json.loads(page.shaped_description or "")
    shape = [int(length) for length in given["shape"]]
    shape = shape[:-1] if shape[-1] == 1 != page.shape[-1] else shape
    return shape[: -2 - (page.samplesperpixel > 1)], str(given.get("axes", ""))


def time_axis(tiff: tifffile.TiffFile) -> TimeAxis:
    """With no description that makes sense, each page follows the last."""
    with suppress(ValueError, LookupError, TypeError):
        lengths, letters = _axes(tiff)
        if min(lengths) > 0:
            return TimeAxis.among(lengths, letters)
    return TimeAxis()
