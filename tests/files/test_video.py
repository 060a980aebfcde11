"""Video comes back in its own planes, with all that was around them."""

import gc
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
import tifffile
from clips import blotched, errors, pan, salted
from pictures import COMMAND, face, save

from denoise_cli.files.frame import Frame
from denoise_cli.runtime import extras

CLEAN = pan("chelsea", 6, shape=(96, 128))
STEADY, UNEVEN = [0, 40, 80, 120, 160, 200], [100, 140, 200, 210, 330, 400]
"""In milliseconds."""


def planes_of(picture):
    kind = np.dtype("u2" if picture.format.components[0].bits > 8 else "u1")
    rows = (np.frombuffer(plane, kind).reshape(plane.height, -1) for plane in picture.planes)
    return [array[:, : plane.width] for array, plane in zip(rows, picture.planes, strict=True)]


def write(
    name, frames=CLEAN, codec="ffv1", layout="yuv420p", times=STEADY, sound=None, dress=lambda *_: None
):
    with av.open(
        name, "w", container_options={"strict": "unofficial"} if name.endswith("y4m") else {}
    ) as file:
        video = file.add_stream(codec, 25, width=frames.shape[2], height=frames.shape[1])
        unit = Fraction(1, 25 if times is STEADY else 1000)
        video.pix_fmt, video.codec_context.time_base = layout, unit
        audio = sound and file.add_stream(sound, 8000, layout="mono")
        dress(file, video)
        for frame, time in zip(frames, times, strict=False):
            picture = av.VideoFrame.from_ndarray(frame, "rgb24" if frame.ndim == 3 else "gray").reformat(
                format=layout
            )
            picture.pts, picture.time_base = int(time / unit / 1000), unit
            file.mux(video.encode(picture))
        file.mux(video.encode())
        if audio:
            tone = av.AudioFrame.from_ndarray(
                (9000 * np.sin(np.arange(4000) / 4)).astype("i2")[None], "s16", "mono"
            )
            tone.sample_rate, tone.pts = 8000, 0
            file.mux([*audio.encode(tone), *audio.encode()])
    return name


def played(name, layout=None):
    """Each plane, over all the frames."""
    with av.open(name) as file:
        frames = [planes_of(picture.reformat(format=layout)) for picture in file.decode(video=0)]
    return [np.array(plane) for plane in zip(*frames, strict=True)]


def all_else(name):
    with av.open(name) as file:
        video, packets, pictures = file.streams.video[0], [], []
        for packet in file.demux():
            if packet.stream is video:
                pictures += packet.decode()
            elif packet.size:
                packets.append((packet.stream.type, round(packet.pts * packet.time_base, 3), bytes(packet)))
        tags = [(p.color_range, p.colorspace, p.color_primaries, p.color_trc, p.rotation) for p in pictures]
        chapters = [(c["start"] * c["time_base"], c["metadata"]) for c in file.chapters()]
        languages, times = [stream.language for stream in file.streams], [round(p.time, 3) for p in pictures]
        return (
            times,
            tags,
            sorted(packets),
            chapters,
            languages,
            video.sample_aspect_ratio,
            file.metadata.get("title"),
        )


@pytest.mark.parametrize(
    ("name", "codec", "layout"),
    [
        ("a.mkv", "ffv1", "yuv420p"),
        ("a.mkv", "ffv1", "yuva444p16le"),
        ("a.mkv", "ffv1", "gray12le"),
        ("a.mkv", "ffv1", "gbrp10le"),
        ("a.mp4", "libx264", "yuv420p"),
        ("a.mp4", "libx264", "yuv422p10le"),
        ("a.mov", "prores_ks", "yuv422p10le"),
        ("a.mov", "png", "rgb24"),
        ("a.avi", "mjpeg", "yuvj422p"),
        ("a.avi", "rawvideo", "yuyv422"),
        ("a.avi", "ffv1", "yuv411p"),
        ("a.y4m", "wrapped_avframe", "yuv420p"),
        ("a.y4m", "wrapped_avframe", "yuv444p12le"),
    ],
)
def test_only_the_masked_samples_change(cli, name, codec, layout):
    mask = np.zeros((96, 128), np.uint8)
    mask[40:48, 48:56] = 255
    write(name, codec=codec, layout=layout)
    [record] = cli("restore", name, "--mask", save("mask.png", mask), "--json").records
    assert (record["output"], record["frames"], "warnings" in record) == (
        name.replace(".", ".restored."),
        6,
        False,
    )
    planar = {"rgb24": "gbrp", "yuyv422": "yuv422p"}.get(layout)
    pairs = list(zip(played(name, planar), played(record["output"], planar), strict=True))
    for before, after in pairs:
        kept = mask[:: 96 // before.shape[1], :: 128 // before.shape[2]] == 0
        assert np.array_equal(before[:, kept], after[:, kept])
    assert not np.array_equal(*pairs[0])


def dressed(file, video):
    video.codec_context.sample_aspect_ratio = Fraction(4, 3)
    video.color_range, video.colorspace, video.color_primaries, video.color_trc = 2, 9, 9, 16
    video.set_display_rotation(90)
    file.metadata["title"], file.streams.audio[0].metadata["language"] = "Été [1]", "fra"
    chapter = {"time_base": Fraction(1, 1000), "metadata": {"title": "one"}}
    file.set_chapters(
        [chapter | {"id": 1, "start": 0, "end": 200}, chapter | {"id": 2, "start": 200, "end": 400}]
    )


@pytest.mark.parametrize(("name", "sound"), [("a.mkv", "aac"), ("a.mp4", "aac"), ("a.mov", "pcm_s16le")])
@pytest.mark.parametrize("where", ["--in-place", "-o out/"])
def test_sound_times_chapters_and_tags_are_copied(cli, name, sound, where):
    before = all_else(write(name, blotched(CLEAN), "libx264", times=UNEVEN, sound=sound, dress=dressed))
    [record] = cli("restore", name, "--noise", "blotches", *where.split(), "--json").records
    assert record["noisy"]
    assert "warnings" not in record
    assert all_else(record["output"]) == before


def test_subtitles_are_copied(cli):
    Path("a.srt").write_text("1\n00:00:00,040 --> 00:00:00,160\nHello\n", "utf-8")
    with av.open(write("a.mkv")) as film, av.open("a.srt") as text, av.open("b.mkv", "w") as both:
        copies = {source: both.add_stream_from_template(source.streams[0], True) for source in (film, text)}
        for source, copy in copies.items():
            for packet in (packet for packet in source.demux() if packet.size):
                packet.stream = copy
                both.mux(packet)
    cli("restore", "b.mkv", "-o", "c.mkv")
    assert all_else("c.mkv")[2] == [("subtitle", Fraction(1, 25), b"Hello")]


def test_what_a_container_cannot_hold_is_named(cli):
    write("a.mp4", codec="libx264", times=UNEVEN, sound="aac", dress=dressed)
    warning = cli("restore", "a.mp4", "-o", "b.y4m").err
    assert all(word in warning for word in ("sound", "chapters", "rotation", "variable frame rate"))
    assert b" A4:3 " in Path("b.y4m").read_bytes()[:80]


def test_it_is_temporal_unless_told_not_to_be(cli):
    clean = pan(length=6)
    write("a.mkv", salted(clean), layout="gray")
    cli("restore", "a.mkv", "-o", "with.mkv"), cli("restore", "a.mkv", "-o", "without.mkv", "--no-temporal")
    assert errors(clean, *played("with.mkv")).sum() < 0.7 * errors(clean, *played("without.mkv")).sum()


def test_dirt_goes_from_the_chroma_too(cli):
    clean, dirty = played(write("clean.mkv")), played(write("a.mkv", blotched(CLEAN)))
    cli("restore", "a.mkv", "-o", "b.mkv", "--noise", "blotches", "--no-grain", "--mask-out", "mask.tif")
    for truth, before, after in zip(clean, dirty, played("b.mkv"), strict=True):
        assert errors(truth, after).sum() < 0.4 * errors(truth, before).sum()
    assert tifffile.imread("mask.tif", key=slice(None))[dirty[0] != played("b.mkv")[0]].all()


@pytest.mark.parametrize("flag", ["--temporal", "--no-temporal"])
def test_fields_are_not_mixed(cli, flag):
    """One field is flat, so any trace of the other would show in it."""
    clean = pan(length=6)
    clean[:, 1::2] = 90
    write(
        "a.y4m",
        salted(clean),
        "wrapped_avframe",
        "gray",
        dress=lambda _, video: setattr(video, "field_order", 3),
    )
    cli("restore", "a.y4m", "-o", "b.mkv", flag)
    assert (played("b.mkv")[0][:, 1::2] == 90).all()
    with av.open("b.mkv") as file:
        assert next(file.decode(video=0)).interlaced_frame
        assert file.streams.video[0].field_order == 3


def test_loss_is_by_choice_with_a_warning_and_never_in_place(cli):
    write("a.mp4", salted(CLEAN, 0.1), "libx264", "yuv444p")
    cli("restore", "a.mp4", "-o", "exact.mp4")
    assert "compresses with loss" in cli("restore", "a.mp4", "-o", "small.mp4", "--crf", 23).err
    assert Path("small.mp4").stat().st_size < Path("exact.mp4").stat().st_size / 2
    cli("restore", "a.mp4", "--in-place", "--crf", 23, "--noise", "random", check=False).one_error(
        1, "not replaced"
    )
    assert "--crf has no effect" in cli("restore", save("a.png", face()), "--crf", 23).err


@pytest.mark.parametrize("noise", ["auto", "any"])
def test_y4m_flows_through_a_pipe_before_its_end_has_come(cli, noise):
    head, _, frames = (
        Path(write("a.y4m", salted(pan(length=6, shape=(32, 32))), "wrapped_avframe", "gray"))
        .read_bytes()
        .partition(b"\n")
    )
    words = [*COMMAND, "restore", "-", "-q", "--noise", noise]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(head + b" XMINE=1\n" + 8 * frames)
        process.stdin.flush()
        assert process.stdout.readline() == head + b" XMINE=1\n"
        process.stdin.close()
        assert len(process.stdout.read()) == 8 * len(frames)
    assert process.returncode == 0


@pytest.mark.parametrize(
    ("name", "codec"),
    [("a.mkv", "ffv1"), ("a.mp4", "libx264"), ("a.avi", "ffv1"), ("a.y4m", "wrapped_avframe")],
)
@pytest.mark.parametrize("share", [0.001, 0.5, 0.9])
def test_a_file_that_is_cut_off_gets_one_line_and_no_output(cli, name, codec, share):
    whole = Path(write(name, codec=codec)).read_bytes()
    Path(name).write_bytes(whole[: max(int(share * len(whole)), 60)])
    cli("restore", name, check=False).one_error(1, name)
    assert [path.name for path in Path().iterdir()] == [name]


def test_damage_within_a_frame_is_refused(cli):
    data = bytearray(
        Path(write("a.mkv", dress=lambda _, video: video.options.update(level="3"))).read_bytes()
    )
    data[len(data) // 2] ^= 255
    Path("a.mkv").write_bytes(data)
    cli("restore", "a.mkv", check=False).one_error(1, "a.mkv", "damaged")


def test_video_and_images_are_not_written_as_each_other(cli):
    cli("restore", write("a.mkv"), "-o", "b.tif", check=False).one_error(1, "only as a video")
    cli("restore", save("a.png", face()), "-o", "b.mkv", check=False).one_error(1, "result of a video")


def test_a_search_takes_video_only_if_there_is_nothing_else(cli):
    Path("in").mkdir(), write("in/a.mkv"), write("in/b.avi")
    assert len(cli("restore", "in", "-o", "out", "--json").records) == 2
    np.save("in/c.npy", face())
    assert [Path(r["input"]).name for r in cli("restore", "in", "-o", "out", "--json").records] == ["c.npy"]


def test_without_the_extra_it_says_what_to_install(cli, monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda _: None)
    cli("restore", write("a.mkv"), check=False).one_error(1, "[video] extra", Path(sys.executable).name)


@pytest.mark.parametrize("where", ["-o b.mkv", "--in-place"])
def test_frames_are_freed_without_waiting_for_the_garbage_collector(cli, where):
    """The command seldom collects, so a cycle would make its memory grow with the video's length."""
    write("a.mkv", salted(pan("chelsea", 30, (0.5, 1), (32, 32)), 0.05), times=range(0, 1200, 40))
    gc.collect()
    gc.disable()
    try:
        cli("restore", "a.mkv", "--noise", "random,blotches", *where.split())
        left = sum(type(thing) in (Frame, av.VideoFrame) for thing in gc.get_objects())
    finally:
        gc.enable()
    assert left < 20
