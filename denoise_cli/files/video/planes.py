"""A decoded picture's planes as a `Frame`'s arrays, and back. No sample is converted."""

from typing import cast

import numpy as np
from av import VideoFormat, VideoFrame

from denoise_cli.errors import DenoiseError
from denoise_cli.files.frame import Frame
from denoise_cli.runtime.arrays import Array

SUBSAMPLINGS = {(1, 1): "444", (2, 1): "422", (2, 2): "420", (1, 2): "440", (4, 1): "411", (4, 4): "410"}
"""By how many times the chroma is narrower and lower."""
RGB_PLANES = [2, 0, 1]
"""FFmpeg stores green, blue and red."""


def depth_of(layout: VideoFormat) -> int:
    return max(8, *(component.bits for component in layout.components))


def planar(layout: VideoFormat) -> str:
    """The name of the pixel format that holds the same samples, with a plane for each component."""
    depth, count = depth_of(layout), 4 if layout.has_palette else len(layout.components)
    if layout.is_bayer or count == 2 or depth > 16 or "f16" in layout.name or "xyz" in layout.name:
        raise DenoiseError(f"its pixel format, {layout.name}, is not read; convert it first with ffmpeg")
    alpha, ending = "a" * (count == 4), f"{depth}le" * (depth > 8)
    if layout.is_rgb or layout.has_palette:
        return f"gbr{alpha}p{ending}"
    if count == 1:
        return f"gray{ending}"
    subsampling = SUBSAMPLINGS[4 // layout.chroma_width(4), 4 // layout.chroma_height(4)]
    return layout.name if layout.name.startswith("yuvj") else f"yuv{alpha}{subsampling}p{ending}"


def views(picture: VideoFrame) -> list[Array]:
    """Of a planar picture's own memory."""
    kind = np.dtype("<u2" if depth_of(picture.format) > 8 else "u1")
    return [
        np.ndarray(
            (plane.height, plane.width), kind, cast(bytes, plane), strides=(plane.line_size, kind.itemsize)
        )
        for plane in picture.planes
    ]


def as_frame(picture: VideoFrame) -> Frame:
    planes, depth = views(picture), depth_of(picture.format)
    alpha, chroma = planes.pop()[..., None].copy() if len(planes) == 4 else None, None
    if picture.format.is_rgb:
        planes = [planes[number] for number in RGB_PLANES]
    elif len(planes) == 3:
        planes, chroma = planes[:1], np.stack(planes[1:], axis=2)
    return Frame(
        np.stack(planes, axis=2), alpha, chroma=chroma, ceiling=2**depth - 1 if 8 < depth < 16 else None
    )


def fill(picture: VideoFrame, frame: Frame) -> None:
    """The decoder may still need the old samples, so the picture first gets memory of its own."""
    picture.make_writable()
    planes = views(picture)
    for number, plane in zip(
        RGB_PLANES if picture.format.is_rgb else [0], frame.colour.transpose(2, 0, 1), strict=True
    ):
        planes[number][:] = plane
    if frame.chroma is not None:
        planes[1][:], planes[2][:] = frame.chroma.transpose(2, 0, 1).clip(
            max=frame.ceiling or np.iinfo(frame.chroma.dtype).max
        )
