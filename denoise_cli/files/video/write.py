"""Encoding a video without loss, beside copies of the input's other streams."""

import io
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from fractions import Fraction
from typing import IO, Any, NamedTuple

import av
import numpy as np
from av import VideoFrame, VideoStream
from av.container import OutputContainer
from av.stream import Stream
from av.video.frame import PictureType

from denoise_cli.errors import DenoiseError, Kind, Notice
from denoise_cli.files.codec import Destination, Source
from denoise_cli.files.frame import Frame
from denoise_cli.files.video.planes import fill
from denoise_cli.files.video.read import COLOUR_TAGS, DEMUXERS, VideoDetails, logged, read

FFV1 = "ffv1", {"level": "3", "slicecrc": "1", "g": "1"}
X264 = {"qp": "0", "preset": "veryfast"}
LOSSLESS_MPEG = [
    ("libx264", X264),
    ("libx264rgb", X264),
    ("libx265", {"x265-params": "lossless=1:log-level=none:bframes=0"}),
]
CODECS: dict[str, list[tuple[str, dict[str, str]]]] = {
    "mkv": [FFV1, *LOSSLESS_MPEG],
    "avi": [FFV1, *LOSSLESS_MPEG[:2]],
    "mp4": [*LOSSLESS_MPEG, FFV1],
    "mov": [("png", {}), *LOSSLESS_MPEG],
    "y4m": [("wrapped_avframe", {})],
}
"""For each container, in the order in which they are tried."""
SAME_SAMPLES = {"gbrp": ("bgr0", "rgb24"), "gbrap": ("bgra", "rgba"), "gbrp16le": ("rgb48be",)}
"""Pixel formats that some encoders want in place of a planar one."""
STEADY = ("avi", "y4m")
"""Containers that count frames, and have no timestamps."""
FIELD_ORDERS = {"T": 2, "B": 3}
"""FFmpeg's numbers for the top and for the bottom field first."""
STREAM_NAMES = {"audio": "sound", "subtitle": "subtitles", "video": "further video", "data": "data stream"}
MOST_DRIFT = 0.25
"""In frames. Timestamps that lie further from a steady rate are lost in such a container."""


class Coding(NamedTuple):
    codec: str
    options: dict[str, str]
    pixel_format: str


class _Sink:
    """Gives Y4M the header that PyAV cannot: the input's own, or else one with its aspect ratio."""

    def __init__(self, file: IO[bytes], details: VideoDetails) -> None:
        self._file, self._details, self._has_begun = file, details, False

    def write(self, data: Any, /) -> int:
        count, head = len(data), self._details.head
        if not self._has_begun:
            aspect, (line, _, rest) = self._details.stream.sample_aspect_ratio, bytes(data).partition(b"\n")
            line = re.sub(rb" A0:0", b" A%d:%d" % aspect.as_integer_ratio(), line) if aspect else line
            data = (head.partition(b"\n")[0] if head.startswith(line[:9]) else line) + b"\n" + rest
        self._has_begun = True
        self._file.write(data)
        return count


def _opened(file: IO[bytes], name: str, details: VideoDetails) -> OutputContainer:
    # Left to itself, Matroska shifts all times if the sound begins before zero.
    options = (
        {"strict": "unofficial", "flush_packets": "1"} if name == "y4m" else {"avoid_negative_ts": "disabled"}
    )
    sink = _Sink(file, details) if name == "y4m" else file
    return av.open(
        sink, "w", DEMUXERS.get(name, name), container_options=options, metadata_errors="surrogateescape"
    )


def _unexposed(picture: VideoFrame) -> tuple[str, str]:
    """Where its chroma lies, and which field comes first. PyAV tells those only through a filter's log."""
    graph = av.filter.Graph()
    source = graph.add_buffer(None, picture.width, picture.height, picture.format, time_base=Fraction(1))
    graph.link_nodes(source, graph.add("showinfo", "checksum=0"), graph.add("buffersink")).configure()
    with logged(av.logging.INFO) as lines:
        graph.vpush(picture)
        graph.vpull()
    found = re.search(r" cl:(\w+) .* i:(\w)", "".join(text for *_, text in lines))
    return (found[1], found[2]) if found else ("unspecified", "")


def _video_stream(
    container: OutputContainer, name: str, coding: Coding, frame: Frame, details: VideoDetails
) -> VideoStream:
    old, picture = details.stream, details.picture
    stream: Any = container.add_stream(coding.codec, details.rate, width=picture.width, height=picture.height)
    stream.pix_fmt, context = coding.pixel_format, stream.codec_context
    context.options = coding.options | (
        {"flags": "+ildct"} if frame.is_interlaced and "264" in coding.codec else {}
    )
    is_retimed = name in STEADY and DEMUXERS.get(name, name) != old.container.format.name
    context.time_base = stream.time_base = 1 / details.rate if is_retimed else old.time_base
    siting, first_field = _unexposed(picture)
    context.options |= {"chroma_sample_location": siting} if frame.chroma is not None else {}
    context.field_order = old.codec_context.field_order or FIELD_ORDERS.get(first_field, 0)
    if old.sample_aspect_ratio:
        context.sample_aspect_ratio = old.sample_aspect_ratio
    for tag in COLOUR_TAGS:
        setattr(context, tag, getattr(picture, tag))
    stream.set_display_matrix(details.display_matrix)
    return stream  # type: ignore[no-any-return]


def _codings(name: str, layout: str, crf: int | None) -> Iterator[Coding]:
    lossy = [(codec, {"crf": str(crf)}) for codec in ("libx264", "libx264rgb")]
    for codec, options in CODECS[name] if crf is None or name == "y4m" else lossy:
        with suppress(ValueError):
            taken = [one.name for one in av.Codec(codec, "w").video_formats or ()] or [layout]
            same = (layout, layout.replace("yuvj", "yuv"), *SAME_SAMPLES.get(layout, ()))
            yield from [Coding(codec, options, one) for one in same if one in taken][:1]


def _is_made_again(stream: Stream) -> bool:
    """MP4 has streams for its timecode and its chapters, which the muxer makes from the tags."""
    is_chapters = stream.type == "data" and stream.name == "bin_data" and bool(stream.container.chapters())
    return is_chapters or (stream.type == "data" and "timecode" in stream.metadata)


class VideoEncoder:
    def __init__(self, to: Destination) -> None:
        self._to, self._count = to, 0
        self._copies: dict[int, Stream] = {}
        self._durations: dict[int, int] = {}
        self._losses: dict[str, None] = {}
        self._first_time = self._last_stamp = 0

    def _lost_in_a_trial(self, coding: Coding, frame: Frame, details: VideoDetails) -> list[str] | None:
        """What the first frame loses when it is written and read again. None if samples are among that."""
        file, name = io.BytesIO(), self._to.format
        try:
            with _opened(file, name, details) as container:
                stream = _video_stream(container, name, coding, frame, details)
                container.mux([*stream.encode(details.picture), *stream.encode()])
            file.seek(0)
            with ExitStack() as cleanup:
                back = next(
                    read(Source(file, self._to.path, cleanup, 2**62, None, False, None, False, None)).frames
                )
                assert back.native
                facts = dict(back.native.facts())
        except (ValueError, av.FFmpegError):
            return None
        is_exact = all(
            np.array_equal(*(getattr(one, part) for one in (frame, back)))
            for part in ("colour", "chroma", "alpha")
        )
        if not is_exact and "crf" not in coding.options:
            return None
        lost = [fact for fact, value in details.facts() if facts[fact] != value]
        return lost + ["interlacing"] * (frame.is_interlaced and not back.is_interlaced)

    def _chosen(self, frame: Frame, details: VideoDetails) -> Coding:
        """The first that loses least. No table could say what each codec keeps in each container."""
        layout, tried = details.picture.format.name, []
        for coding in _codings(self._to.format, layout, self._to.run.crf):
            if (lost := self._lost_in_a_trial(coding, frame, details)) is not None:
                tried.append((lost, coding))
                if not lost:
                    break
        if not tried:
            how = (
                "H.264 cannot hold"
                if self._to.run.crf
                else f"{self._to.format.upper()} cannot hold, without loss,"
            )
            size = f"{details.picture.width}x{details.picture.height}"
            raise DenoiseError(
                f"{how} {size} frames of {layout}; use .mkv{', without --crf' * bool(self._to.run.crf)}"
            )
        lost, coding = min(tried, key=lambda trial: len(trial[0]))
        self._losses |= dict.fromkeys(lost)
        return coding

    def _can_copy(self, old: Stream, details: VideoDetails) -> bool:
        with (
            suppress(ValueError, av.FFmpegError),
            _opened(io.BytesIO(), self._to.format, details) as container,
        ):
            container.add_stream_from_template(old, opaque=True)
            container.start_encoding()
            return True
        return False

    def _begin(self, frame: Frame, details: VideoDetails) -> None:
        source, name, self._coding = details.stream.container, self._to.format, self._chosen(frame, details)
        self._container = container = _opened(self._to.file, name, details)
        self._to.cleanup.callback(self._abandon)
        for old in source.streams:
            new: Stream
            if old is details.stream:
                new = self._stream = _video_stream(container, name, self._coding, frame, details)
                self._stream.codec_context.thread_count = self._to.jobs or 0
            elif _is_made_again(old):
                continue
            elif name != "y4m" and self._can_copy(old, details):
                new = self._copies[old.index] = container.add_stream_from_template(old, opaque=True)
            else:
                self._losses[STREAM_NAMES.get(old.type, old.type)] = None
                continue
            stale = (
                ("ENCODER", "DURATION", "BPS", "NUMBER_OF_", "_STATISTICS") if old is details.stream else ()
            )
            new.metadata.update({k: v for k, v in old.metadata.items() if not k.upper().startswith(stale)})
            new.disposition = old.disposition
        container.metadata.update(source.metadata)
        container.set_chapters(source.chapters())
        self._losses |= dict.fromkeys(["chapters"] * bool(name in STEADY and source.chapters()))

    def _abandon(self) -> None:
        with suppress(ValueError, OSError, av.FFmpegError):
            self._container.close()

    def _stamp(self, picture: VideoFrame, details: VideoDetails) -> None:
        """A frame keeps its time if the container can say it. AVI leaves some frames without one."""
        unit, old_unit = self._stream.codec_context.time_base, details.stream.time_base
        assert unit
        assert old_unit
        stamp, period = picture.best_effort_timestamp, max(round(1 / (details.rate * old_unit)), 1)
        if stamp is None or (self._count and stamp <= self._last_stamp):
            stamp = self._last_stamp + period * bool(self._count)
        self._last_stamp, self._first_time = stamp, self._first_time if self._count else stamp
        duration = picture.duration or period
        if unit != old_unit:
            if abs((stamp - self._first_time) * old_unit / unit - self._count) > MOST_DRIFT:
                self._losses["variable frame rate"] = None
            stamp, duration = self._count, 1
        picture.pts, picture.time_base, self._durations[stamp] = stamp, unit, duration

    def _encode(self, picture: VideoFrame | None) -> None:
        for packet in self._stream.encode(picture):
            packet.duration = self._durations.pop(packet.pts or 0, 0)
            self._container.mux(packet)

    def add(self, frame: Frame) -> None:
        details = frame.native
        assert isinstance(details, VideoDetails)
        fill(picture := details.picture, frame)
        picture.pict_type = PictureType.NONE
        if not self._count:
            stamp, unit = picture.pts, picture.time_base
            self._begin(frame, details)
            picture.pts, picture.time_base, self._first = (
                stamp,
                unit,
                (picture.width, picture.height, picture.format.name),
            )
        elif self._first != (picture.width, picture.height, picture.format.name):
            raise DenoiseError(
                "one stream cannot hold frames of different sizes or kinds; cut the video apart"
            )
        self._stamp(picture, details)
        self._encode(picture)
        for packet in details.packets:
            if copy := self._copies.get(packet.stream.index):
                packet.stream = copy
                self._container.mux(packet)
        self._count += 1

    def finish(self) -> list[Notice]:
        self._encode(None)
        self._container.close()
        label, notices = self._to.format.upper(), []
        if self._losses:
            better = "" if self._to.format == "mkv" else "; .mkv keeps more"
            notices.append(f"left out of the {label}: its {', '.join(self._losses)}{better}")
        if "crf" in self._coding.options:
            notices.append("--crf compresses with loss, so samples that were not flagged change too")
        return [Notice(Kind.LOSS, text) for text in notices]
