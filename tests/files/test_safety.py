"""No write goes wrong unnoticed, and no file is replaced by one that holds less."""

import io
import os
import re
import signal
import struct
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from pictures import COMMAND, cat, face, load, save
from PIL import Image, IptcImagePlugin
from systems import WINDOWS, file_size_limit, native, needs, needs_size_limits

from denoise_cli import add_noise, psnr, restore
from denoise_cli.files.formats import FORMATS, WRITTEN, Reading
from denoise_cli.files.png.chunks import Chunk
from denoise_cli.files.reader import ImageReader
from denoise_cli.runtime.lazy import load as load_reference

NOISY = add_noise(face(96), 0.1, seed=0)
DNG_TAGS = [(50706, 1, 4, b"\1\4\0\0")]


def limited(size, *words, **options):
    return subprocess.run(
        [*COMMAND, *words],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=file_size_limit(size),
        **options,
    )


@needs_size_limits
@pytest.mark.parametrize(
    "kind",
    [
        "png",
        "tif",
        "tif tiff_lzw",
        "tif tiled",
        "bmp",
        "pgm",
        "jpg",
        "gif",
        "webp",
        "fits",
        "fits.gz",
        "h5",
        "npy",
        "jp2",
    ],
)
def test_a_disk_that_fills_in_the_last_block_harms_nothing(cli, kind):
    suffix, *variant = kind.split()
    name, options = f"in.{suffix}", {"compression": variant[0]} if variant else {"lossless": True}
    if variant == ["tiled"]:
        tifffile.imwrite(name, NOISY, tile=(64, 64))
    elif suffix in ("fits", "fits.gz", "h5", "npy"):
        cli("add-noise", save("noisy.png", NOISY), "-d", 0, "-o", name)
    else:
        save(name, NOISY, **options)
    before, mask = Path(name).read_bytes(), save("mask.png", face(96) != NOISY)
    cli("restore", name, "--mask", mask, "-o", f"whole.{suffix}")
    ran = limited(
        Path(f"whole.{suffix}").stat().st_size - 1, "restore", name, "--mask", mask, "--in-place", "-q"
    )
    assert (ran.returncode, ran.stderr) == (1, f"error: {name}: cannot write: file too large\n")
    assert Path(name).read_bytes() == before


@needs_size_limits
@pytest.mark.parametrize("words", [["-o", "-"], ["--json", "-o", "/dev/null"]])
def test_a_short_write_to_unbuffered_output_is_noticed(cli, words):
    with Path("out").open("wb") as out:
        unbuffered = os.environ | {"PYTHONUNBUFFERED": "1"}
        ran = limited(99, "restore", save("in.png", NOISY), "-q", *words, stdout=out, env=unbuffered)
    assert (ran.returncode, "file too large" in ran.stderr) == (1, True)


def write_raw(name, tags):
    with tifffile.TiffWriter(name) as file:
        file.write(add_noise(cat(64), 0.1, seed=0), subfiletype=1, subifds=1, extratags=tags, metadata=None)
        file.write(face().astype("u2"), photometric="cfa", metadata=None)
    return Path(name).read_bytes()


@pytest.mark.parametrize(("name", "tags"), [("a.dng", DNG_TAGS), ("a.NEF", []), ("renamed.tif", [])])
def test_camera_raw_is_passed_over_and_never_taken_for_its_preview(cli, name, tags):
    save("photos/b.png", NOISY)
    before = write_raw(f"photos/{name}", tags)
    assert [r["input"] for r in cli("restore", "photos", "--in-place", "--json").records] == [
        native("photos/b.png")
    ]
    for words in (["restore", "--in-place"], ["detect"], ["add-noise", "-d", "0.1"]):
        cli(*words, f"photos/{name}", check=False).one_error(1, name, "camera raw")
    assert Path("photos", name).read_bytes() == before


def test_a_raw_file_that_is_no_tiff_is_named_as_raw(cli):
    Path("a.raf").write_bytes(b"FUJIFILMCCD-RAW " + bytes(99))
    cli("restore", "a.raf", check=False).one_error(1, "camera raw")


def test_every_plane_of_a_metamorph_stack_is_restored(cli):
    clean = np.stack([face(64) // 2 + 9 * plane for plane in range(5)])
    data = add_noise(clean.reshape(-1, 64), 0.1, seed=0).tobytes()
    times = struct.pack("<6I", 1, 1, 2451545, 0, 2451545, 0) * 5
    end = 8 + len(data)
    shorts = {256: 64, 257: 64, 258: 8, 259: 1, 262: 1, 273: 8, 278: 64, 279: 4096}
    tags = [
        *((code, 4, 1, value) for code, value in shorts.items()),
        (33628, 5, 1, end + 120),
        (33629, 5, 5, end),
    ]
    directory = struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags) + bytes(4)
    Path("a.stk").write_bytes(
        b"II*\0" + struct.pack("<I", end + 128) + data + times + struct.pack("<II", 0, 1) + directory
    )
    assert cli("restore", "a.stk", "--in-place", "--json").records[0]["frames"] == 5
    assert psnr(clean.reshape(-1, 64), tifffile.imread("a.stk").reshape(-1, 64)) > 40


def faulty(monkeypatch, name, fault):
    """Makes a format's encoder write something other than what it is given."""
    encoder = load_reference("denoise_cli.files", FORMATS[name].encoder)
    add = encoder.add
    monkeypatch.setattr(encoder, "add", lambda self, frame: add(self, fault(frame)))


def one_sample_off(frame):
    colour = frame.colour.copy()
    colour[-1, -1] = colour[0, 0]
    return replace(frame, colour=colour)


@pytest.mark.parametrize("name", WRITTEN)
def test_a_faulty_encoder_cannot_replace_the_input(cli, monkeypatch, name):
    path = Path(f"a{FORMATS[name].suffixes[0]}")
    cli("add-noise", save("clean.png", face(96)), "-d", 0.1, "--seed", 0, "-o", path)
    before = path.read_bytes()
    lossless = FORMATS[name].holds.lossless
    faulty(monkeypatch, name, one_sample_off if lossless else lambda f: replace(f, colour=f.colour[1:]))
    ran = cli("restore", path, "--in-place", "--mask-out", "mask.png", check=False)
    ran.one_error(1, path.name, "not replaced", "samples" if lossless else "size")
    assert path.read_bytes() == before
    assert not Path("mask.png").exists()


@pytest.mark.parametrize("name", ["jpeg2000", "avif"])
def test_nor_write_any_jpeg_2000_or_avif(cli, monkeypatch, name):
    faulty(monkeypatch, name, one_sample_off)
    ran = cli("restore", save("a.png", NOISY), "-o", "out/", "--format", name, check=False)
    ran.one_error(1, "not written", "samples")
    assert not list(Path("out").iterdir())


def test_the_last_frame_of_a_stack_is_read_back_too(cli, monkeypatch):
    np.save("a.npy", np.stack([NOISY] * 5))
    numbers = iter(range(5))
    faulty(monkeypatch, "npy", lambda frame: one_sample_off(frame) if next(numbers) == 4 else frame)
    cli("restore", "a.npy", "--in-place", check=False).one_error(1, "a.npy", "not replaced")


def pyramid(name):
    with tifffile.TiffWriter(name) as file:
        file.write(NOISY, subifds=1)
        file.write(NOISY[::2, ::2], subfiletype=1)


def micro_manager(name, compression="zlib"):
    tifffile.imwrite(name, NOISY, compression=compression, extratags=[(51123, "s", 0, '{"Frame": 0}')])


def with_chunk(name, chunk):
    data = Path(save(name, NOISY)).read_bytes()
    Path(name).write_bytes(data[:33] + chunk + data[33:])


def gif_with_xmp(name):
    data = Path(save(name, NOISY)).read_bytes()
    Path(name).write_bytes(data[:-1] + b"!\xff\x0bXMP DataXMP\x03abc\0;")


@pytest.mark.parametrize(
    ("name", "make", "lost"),
    [
        ("a.tif", pyramid, "reduced copies"),
        ("a.tif", micro_manager, "Micro-Manager layout"),
        ("a.png", lambda name: with_chunk(name, Chunk(b"caBX", b"signed").encoded()), "caBX chunk"),
        (
            "a.png",
            lambda name: with_chunk(name, Chunk(b"gAMA", bytes(4)).encoded()[:-4] + bytes(4)),
            "checksum",
        ),
        ("a.gif", gif_with_xmp, "XMP Data"),
    ],
)
def test_what_would_be_lost_is_a_warning_and_in_place_a_refusal(cli, name, make, lost):
    make(name)
    before = Path(name).read_bytes()
    assert lost in cli("restore", name, "-o", f"out{name}").err
    for words in (["restore"], ["add-noise", "-d", "0.1"]):
        cli(*words, name, "--in-place", check=False).one_error(1, name, lost, "use -o")
    assert Path(name).read_bytes() == before


def test_an_uncompressed_tiff_changes_only_in_its_flagged_samples(cli):
    micro_manager("a.tif", compression=None)
    Path("a.tif").write_bytes(before := Path("a.tif").read_bytes() + b"index map")
    assert "Micro-Manager finds the files" in cli("restore", "a.tif").err
    assert "warning" not in cli("restore", "a.tif", "--in-place").err
    assert Path("a.tif").read_bytes() == before.replace(NOISY.tobytes(), restore(NOISY).image.tobytes())


@pytest.mark.parametrize("suffix", ["png", "jpg", "gif", "webp", "bmp", "pgm", "tif"])
def test_trailing_data_is_carried_over_or_its_loss_is_named(cli, suffix):
    name, video = (
        save(f"a.{suffix}", NOISY, compression="tiff_lzw"),
        b"\0\0\0\x18ftypmp42" + bytes(range(200)),
    )
    Path(name).write_bytes(Path(name).read_bytes() + video)
    cli("restore", name, "--in-place", "--mask", save("mask.png", face(96) != NOISY))
    assert Path(name).read_bytes().endswith(video)
    assert psnr(face(96), np.asarray(Image.open(name).convert("L"))) > 20
    assert "trailing data" in cli("restore", name, "-o", "other.png" if suffix == "tif" else "other.tif").err


def test_a_jpeg_keeps_its_captions_and_attached_pictures(cli):
    record = b"\x1c\x02\x74\0\x07(c) Lab"
    block = b"Photoshop 3.0\08BIM\4\4\0\0" + struct.pack(">I", len(record)) + record
    depth_map = Image.fromarray(face(40))
    Image.fromarray(cat(96)).save(data := io.BytesIO(), "MPO", save_all=True, append_images=[depth_map])
    segment = b"\xff\xed" + struct.pack(">H", len(block) + 2) + block
    Path("a.jpg").write_bytes(data.getvalue()[:2] + segment + data.getvalue()[2:])
    cli("restore", "a.jpg", "--in-place", "--mask", save("mask.png", face(96) != NOISY))
    with Image.open("a.jpg") as after, Image.open(data) as before:
        assert IptcImagePlugin.getiptcinfo(after) == {(2, 116): b"(c) Lab"}
        assert not np.array_equal(after, before)
    with Image.open("a.jpg") as after, Image.open(data) as before:
        after.seek(1), before.seek(1)
        np.testing.assert_array_equal(after, before)


def test_in_place_warns_of_a_hard_link(cli):
    os.link(save("a.png", NOISY), "other.png")
    assert "hard link" in cli("restore", "a.png", "--in-place").err
    np.testing.assert_array_equal(load("other.png"), NOISY)


@needs(hasattr(os, "setxattr"), "extended attributes in Python")
def test_in_place_keeps_owner_mode_and_attributes(cli):
    path = Path(save("a.png", NOISY))
    os.setxattr(path, "user.tag", b"kept")
    if os.geteuid() == 0:
        os.chown(path, 1234, 4321)
    path.chmod(0o2750)
    before = path.stat()
    cli("restore", path, "--in-place")
    after = path.stat()
    assert (after.st_uid, after.st_gid, after.st_mode) == (before.st_uid, before.st_gid, before.st_mode)
    assert os.getxattr(path, "user.tag") == b"kept"
    np.testing.assert_array_equal(load(path), restore(NOISY).image)


@pytest.mark.parametrize("words", [["restore"], ["add-noise", "-d", "0"]])
def test_output_is_null_when_nothing_was_written(cli, words):
    os.utime(save("a.jpg", face()), (1, 1))
    [record] = cli(*words, "a.jpg", "--in-place", "--json").records
    assert (record["output"], Path("a.jpg").stat().st_mtime, "warnings" in record) == (None, 1, False)


def test_an_overlong_output_name_fails_that_file_alone(cli):
    for stem in ("a", "l" * 246, "z"):
        save(f"in/{stem}.png", NOISY)
    ran = cli("restore", "in", "--json", "--skip-existing", check=False)
    assert (ran.status, ["error" in record for record in ran.records]) == (1, [False, True, False])
    assert ("cannot write" if WINDOWS else "name too long") in ran.err


@pytest.mark.parametrize("pattern", ["scans [2020]/s/*.png", "scans [2020]/*/[ab].png", "*[2020]/s/a.png"])
def test_brackets_in_a_folders_name_are_no_pattern(cli, pattern):
    save("scans [2020]/s/a.png", NOISY)
    assert [r["input"] for r in cli("restore", pattern, "-o", "out/", "--json").records] == [
        native("scans [2020]/s/a.png")
    ]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_batch_runs_without_attributes_or_nameless_files(cli, monkeypatch):
    for module, name in (
        (signal, "SIGKILL"),
        (os, "O_TMPFILE"),
        (os, "listxattr"),
    ):
        monkeypatch.delattr(module, name, raising=False)
    cli("restore", save("a.png", NOISY), save("b.png", NOISY), "--in-place")
    assert sorted(path.name for path in Path().iterdir()) == ["a.png", "b.png"]
    np.testing.assert_array_equal(load("b.png"), restore(NOISY).image)


def claiming(name, side):
    """A small file whose header has been given this width and height."""
    kind, suffix = name.split(".")
    options = {"progressive": {"progressive": True}, "transparent": {"transparency": 0}}.get(kind, {})
    data = bytearray(Path(save(name, NOISY if suffix == "gif" else cat(96), **options)).read_bytes())
    if suffix == "jpg":
        struct.pack_into(">HH", data, data.index(b"\x08\0\x60\0\x60") + 1, side, side)
    elif suffix == "gif":
        struct.pack_into("<HH", data, 6, side, side)
        if kind != "canvas":
            struct.pack_into("<HH", data, data.index(b",\0\0\0\0\x60\0\x60\0") + 5, side, side)
    else:
        layout, place = {"bmp": ("<ii", 18), "tga": ("<HH", 12), "qoi": (">II", 4)}[suffix]
        struct.pack_into(layout, data, place, side, side)
    Path(name).write_bytes(data)
    return name


@needs(sys.platform == "linux", "/proc")
@pytest.mark.parametrize(
    "name", ["a.bmp", "a.jpg", "progressive.jpg", "a.gif", "canvas.gif", "transparent.gif", "a.tga", "a.qoi"]
)
def test_a_false_claim_of_many_pixels_is_refused_before_it_takes_memory(cli, name):
    code = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read()))"
    words = [
        sys.executable,
        "-c",
        f"{code}; from denoise_cli.cli.main import main; main()",
        "restore",
        claiming(name, 12000),
    ]
    ran = subprocess.run(words, capture_output=True, text=True)
    assert (ran.returncode, ran.stderr.count("\n"), "damaged" in ran.stderr) == (1, 1, True)
    assert int(re.search(r"VmHWM:\s*(\d+) kB", ran.stdout)[1]) < 150_000


@pytest.mark.parametrize(
    ("name", "options"), [("a.gif", {}), ("a.jpg", {"progressive": True, "optimize": True}), ("a.bmp", {})]
)
def test_a_true_claim_is_believed_however_small_the_file(cli, monkeypatch, name, options):
    monkeypatch.setattr("denoise_cli.files.codec.HARMLESS_PIXELS", 0)
    cli("detect", save(name, np.zeros((2000, 2000), np.uint8), **options), "--noise", "salt-pepper")


@pytest.mark.parametrize("options", [{}, {"optimize": True}, {"restart_marker_rows": 1}, {"subsampling": 0}])
@pytest.mark.parametrize("missing", [12, 300, 1200])
def test_a_jpeg_that_ends_early_is_refused_even_with_an_end_marker(cli, options, missing):
    data = Path(save("a.jpg", cat(96), quality=90, **options)).read_bytes()
    Path("a.jpg").write_bytes(data[: -2 - missing] + b"\xff\xd9")
    cli("restore", "a.jpg", check=False).one_error(1, "a.jpg", "truncated")


@given(
    st.integers(1, 40),
    st.integers(1, 40),
    st.integers(1, 100),
    st.sampled_from(["L", "RGB", "CMYK"]),
    st.data(),
)
def test_a_whole_jpeg_is_read_as_pillow_reads_it(height, width, quality, mode, data):
    options = {
        name: data.draw(st.booleans()) for name in ("optimize", "progressive", "restart_marker_blocks")
    }
    Image.fromarray(cat()[:height, :width]).convert(mode).save(
        file := io.BytesIO(), "JPEG", quality=quality, **options
    )
    with ImageReader(Path("a.jpg"), Reading(), file) as reader:
        [frame] = reader
    assert reader.about.doubts == ()
    np.testing.assert_array_equal(frame.colour, np.atleast_3d(load(file)))


def test_a_progressive_jpeg_without_its_last_scans_gets_a_warning(cli):
    data = Path(save("a.jpg", cat(96), progressive=True)).read_bytes()
    Path("a.jpg").write_bytes(data[: len(data) * 2 // 3] + b"\xff\xd9")
    assert "cut short" in cli("restore", "a.jpg").err


@needs(hasattr(os, "O_TMPFILE"), "nameless files")
def test_a_kill_while_the_disk_is_synced_would_leave_nothing(cli, monkeypatch):
    seen = []
    monkeypatch.setattr(os, "fsync", lambda _: seen.append([path.name for path in Path().iterdir()]))
    cli("restore", save("a.png", NOISY), "--in-place")
    assert seen == [["a.png"]]


@needs(not WINDOWS, "/dev/stdout")
@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1"])
def test_a_file_behind_dev_stdout_is_appended_to(cli, name):
    cli("restore", save("in.png", NOISY), "-o", "out.png")
    Path("all").write_bytes(b"earlier")
    with Path("all").open("ab") as out:
        subprocess.run([*COMMAND, "restore", "in.png", "-o", name, "-q"], stdout=out, check=True)
    assert Path("all").read_bytes() == b"earlier" + Path("out.png").read_bytes()


def test_the_orientation_that_imagemagick_notes_in_every_png_is_kept(cli):
    with_chunk("a.png", chunk := Chunk(b"orNT", b"\1").encoded())
    assert cli("restore", "a.png", "--in-place", "--json").records[0]["noisy"]
    assert chunk in Path("a.png").read_bytes()
