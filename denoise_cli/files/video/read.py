"""Decoding the first video stream. The packets of the other streams travel with its frames."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from typing import IO, Any, NamedTuple

import av
from av import Packet, VideoFrame, VideoStream
from av.container import InputContainer
from av.sidedata.sidedata import SideDataContainer
from av.stream import Disposition

from denoise_cli.errors import DenoiseError
from denoise_cli.files.codec import UNKNOWN_LENGTH, Decoded, Source
from denoise_cli.files.frame import Frame
from denoise_cli.files.names import HEAD_BYTES, format_of_content
from denoise_cli.files.video.planes import as_frame, planar

DEMUXERS = {"mkv": "matroska", "y4m": "yuv4mpegpipe"}
"""FFmpeg's names, where they are not ours. Left to guess, it would follow a playlist to other files."""
PROGRESSIVE = 1
"""FFmpeg's field order of that name. 0 is unknown, and the higher ones are interlaced."""
USUAL_RATE = Fraction(25)
COLOUR_TAGS = ("color_range", "colorspace", "color_primaries", "color_trc")


class VideoDetails(NamedTuple):
    stream: VideoStream
    picture: VideoFrame
    """Planar. It is written again with new samples, and so keeps its flags and side data."""
    packets: "list[Packet[Any]]"
    """Of the other streams, since the last frame."""
    head: bytes

    @property
    def rate(self) -> Fraction:
        return self.stream.guessed_rate or self.stream.average_rate or USUAL_RATE

    @property
    def display_matrix(self) -> list[int] | None:
        # The picture's own `side_data` would keep it alive in a cycle.
        stored = SideDataContainer(self.picture).get("DISPLAYMATRIX")  # type: ignore[call-arg]
        return memoryview(bytes(stored)).cast("i").tolist() if stored else None

    def facts(self) -> Iterator[tuple[str, object]]:
        yield "aspect ratio", self.stream.sample_aspect_ratio or 1
        yield "rotation", self.display_matrix
        yield "colour tags", [getattr(self.picture, tag) for tag in COLOUR_TAGS]


@contextmanager
def logged(level: int) -> Iterator[list[tuple[int, str, str]]]:
    """FFmpeg's messages from that level on, each with the part that it comes from."""
    av.logging.set_level(level)
    av.logging.set_skip_repeated(False)
    try:
        with av.logging.Capture(local=False) as lines:
            yield lines
    finally:
        av.logging.set_level(None)


def _declared_size(file: IO[bytes], name: str) -> int:
    """What an AVI's chunks, or an MP4's boxes, add up to."""
    size, end = file.seek(0, io.SEEK_END), 0
    while name in ("avi", "mp4", "mov") and end + 8 <= size:
        file.seek(end)
        head = file.read(16)
        if name == "avi":
            length = (8 + int.from_bytes(head[4:8], "little")) * head.startswith(b"RIFF")
        else:
            length = int.from_bytes(head[8:] if head[:4] == b"\0\0\0\1" else head[:4])
            # Whatever a program has appended is no box.
            length *= end + length <= size or head[4:8] in (b"mdat", b"moov", b"moof")
        # A writer that could not go back has left a mark in place of the length.
        if length < 8 or length - 8 == 2**32 - 1:
            break
        end += length
    return end


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    """FFmpeg reads on past much damage, and only logs it. Most decoders also complain of good files."""
    with logged(av.logging.ERROR) as errors:
        yield
    if fatal := [text.strip() for _, part, text in errors if part.startswith((name, "ffv1"))]:
        raise ValueError(fatal[0][:1].lower() + fatal[0][1:])


def _pictures(
    container: InputContainer, stream: VideoStream, source: Source
) -> "Iterator[VideoFrame | Packet[Any]]":
    packets, end = container.demux(), 0
    while True:
        with _refusing_damage(container.format.name):
            packet = next(packets, None)
            pictures = stream.decode(packet) if packet is not None and packet.stream is stream else []
        if packet is None:
            break
        if packet.is_corrupt or any(picture.is_corrupt for picture in pictures):
            raise ValueError("a frame is cut short or cannot be decoded")
        end = max(end, (packet.pos or 0) + packet.size)
        yield from pictures if packet.stream is stream else [packet] * bool(packet.size)
    if container.format.name == DEMUXERS["y4m"] and source.file.tell() > end:
        raise ValueError("it is cut short")


def _frames(container: InputContainer, stream: VideoStream, source: Source, head: bytes) -> Iterator[Frame]:
    """Each waits for the next, so that the last can take the packets that follow it."""
    waiting = None
    packets: list[Packet[Any]] = []
    for found in _pictures(container, stream, source):
        if isinstance(found, Packet):
            packets.append(found)
            continue
        source.check_size(found.width, found.height)
        picture = (
            found if (name := planar(found.format)) == found.format.name else found.reformat(format=name)
        )
        if waiting:
            yield waiting
            packets = []
        is_interlaced = found.interlaced_frame or stream.codec_context.field_order > PROGRESSIVE
        details = VideoDetails(stream, picture, packets, head)
        waiting = replace(as_frame(picture), is_interlaced=is_interlaced, native=details)
    if not waiting:
        raise ValueError("it has no frames")
    yield waiting


def read(source: Source) -> Decoded:
    file = source.file
    name = format_of_content(head := file.read(HEAD_BYTES), source.path) or ""
    if file.seekable() and _declared_size(file, name) > file.seek(0, io.SEEK_END):
        raise ValueError("it is cut short")
    file.seek(0)
    with _refusing_damage(DEMUXERS["mkv"]):
        container = av.open(file, "r", DEMUXERS.get(name, name), metadata_errors="surrogateescape")
        source.cleanup.callback(container.close)
    streams = [one for one in container.streams.video if not one.disposition & Disposition.attached_pic]
    if not streams or not streams[0].codec_context:
        raise DenoiseError(f"it is {name.upper()}, but has no video that can be decoded")
    stream = streams[0]
    source.check_size(stream.width or 1, stream.height or 1)
    if stream.codec_context.codec.intra_only:
        stream.codec_context.options = {"err_detect": "explode"}
    seconds = (container.duration or 0) / av.time_base
    length = stream.frames or round(seconds * (stream.average_rate or USUAL_RATE)) or UNKNOWN_LENGTH
    doubts = [f"only the first of its {len(streams)} video streams was examined"] * (len(streams) > 1)
    return Decoded(length, _frames(container, stream, source, head), doubts=tuple(doubts))
