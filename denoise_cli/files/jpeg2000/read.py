"""Reading JPEG 2000 at its own depth, with no colour profile applied."""

from collections.abc import Iterator
from dataclasses import replace
from typing import IO

import imagecodecs
import numpy as np

from denoise_cli.errors import DenoiseError
from denoise_cli.files.boxes import Box, body_of, joined
from denoise_cli.files.codec import Decoded, Source
from denoise_cli.files.frame import Frame, Metadata, at_depth
from denoise_cli.files.jpeg2000 import header as jp2
from denoise_cli.files.jpeg2000.header import Header

CHROMA_SUBSAMPLING = ((2, 1), (2, 2))
CONVERT = "convert it first: opj_decompress -upsample{} -i FILE -o FILE.tif"


def wants_tiff(file: IO[bytes]) -> bool:
    header = Header.of(file.read())
    return max(header.depths) > 15 or len(header.depths) - bool(header.alpha) not in (1, 3)


def _require_readable(header: Header) -> None:
    if len(set(header.depths)) > 1:
        raise DenoiseError(f"its components differ in depth; {CONVERT.format(' -p 16S')}")
    first, *others = header.subsampling
    is_ycc = (
        header.space in (0, jp2.SYCC) and len(others) > 1 and others[0] == others[1] in CHROMA_SUBSAMPLING
    )
    if any(steps != (1, 1) for steps in (first, *others[2 * is_ycc :])):
        raise DenoiseError(f"its components are subsampled; {CONVERT.format('')}")


def _without_profile(header: Header) -> bytes:
    """The decoder would apply an ICC profile to the samples. It still orders them and looks up a palette."""
    if not header.outer:
        return header.codestream
    space = jp2.enumerated(jp2.SYCC if header.space == jp2.SYCC else jp2.SRGB)
    first, *rest = (box for box in header.inner if box.kind != b"colr")
    described = Box(b"jp2h", joined([first, space, *rest]))
    return joined([jp2.SIGNATURE, jp2.FILE_TYPE, described, Box(b"jp2c", header.codestream)])


def _frames(header: Header) -> Iterator[Frame]:
    samples = np.atleast_3d(imagecodecs.jpeg2k_decode(_without_profile(header), planar=False))
    if samples.shape != (*header.size[::-1], len(header.depths)):
        raise ValueError("its samples do not match its header")
    channels = samples.shape[2] - bool(header.alpha)
    frame = Frame(
        samples[..., :channels],
        samples[..., channels:] if header.alpha else None,
        "premultiplied" if header.alpha == jp2.PREMULTIPLIED else "straight",
        "cmyk" if header.is_cmyk and channels == 4 else "plain" if channels in (1, 3) else "other",
        metadata=Metadata(icc=header.icc, dpi=header.dpi),
    )
    yield replace(at_depth(frame, header.depths[0] % jp2.SIGNED + 1), native=header)


def read(source: Source) -> Decoded:
    header = Header.of(source.file.read())
    source.check_size(*header.size, len(header.depths))
    _require_readable(header)
    kinds = [box.kind for box in header.outer]
    left_out = [f"its {box.name} box" for box in header.outer if box.kind in jp2.POINTERS]
    left_out += ["its further codestreams"] * (kinds.count(b"jp2c") > 1)
    left_out += ["the indices of its palette"] * bool(body_of(header.inner, b"pclr"))
    left_out += ["its offset on the reference grid"] * any(header.origin)
    own = [f"{box.name} box" for box in header.carried]
    own += ["colour space"] * (header.space not in (0, jp2.SRGB, jp2.GREY, jp2.SYCC, jp2.CMYK))
    return Decoded(1, _frames(header), left_out=tuple(left_out), own_format_only=tuple(dict.fromkeys(own)))
