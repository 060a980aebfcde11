"""CCITT's codings of bilevel pages, which tifffile reads but does not write. Pillow's libtiff writes them."""

import io
from typing import NamedTuple

import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from denoise_cli.runtime.arrays import Array

BITS, FILL_ORDER, ROWS_PER_STRIP, GROUP_3_OPTIONS, GROUP_4_OPTIONS = 258, 266, 278, 292, 293
FAX_TAGS = {BITS, FILL_ORDER, GROUP_3_OPTIONS, GROUP_4_OPTIONS}
"""They still hold when a page is coded again in the same way."""
PILLOW_NAMES = {
    COMPRESSION.CCITTRLE: "tiff_ccitt",
    COMPRESSION.CCITT_T4: "group3",
    COMPRESSION.CCITT_T6: "group4",
}
TWO_DIMENSIONAL, FILL_BITS = 1, 4
"""The options of Group 3 that change the codes."""


class Fax(NamedTuple):
    compression: COMPRESSION
    fill_order: int
    options: int
    rows_per_strip: int

    @classmethod
    def of(cls, page: tifffile.TiffPage) -> "Fax | None":
        is_bilevel = page.dtype == bool and page.samplesperpixel == page.imagedepth == 1
        if page.compression not in PILLOW_NAMES or not is_bilevel or page.photometric == PHOTOMETRIC.PALETTE:
            return None
        options = page.tags.valueof(GROUP_3_OPTIONS, 0) & (TWO_DIMENSIONAL | FILL_BITS)
        return cls(
            COMPRESSION(page.compression), page.fillorder, options, page.rowsperstrip or page.imagelength
        )

    def strips(self, bits: Array) -> list[bytes]:
        """Of (height, width) booleans. The codes call the false ones white, whatever they stand for."""
        from PIL import Image

        tags = {ROWS_PER_STRIP: self.rows_per_strip, FILL_ORDER: int(self.fill_order)}
        tags |= {GROUP_3_OPTIONS: self.options} if self.compression == COMPRESSION.CCITT_T4 else {}
        file = io.BytesIO()
        Image.fromarray(bits).save(file, "TIFF", compression=PILLOW_NAMES[self.compression], tiffinfo=tags)
        file.seek(0)
        with tifffile.TiffFile(file) as tiff:
            places = list(zip(tiff.pages.first.dataoffsets, tiff.pages.first.databytecounts, strict=True))
        return [bytes(file.getbuffer()[start : start + count]) for start, count in places]
