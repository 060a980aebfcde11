"""PDFs in and out. Poppler, which the product does not use, says what they show."""

import io
import shutil
import struct
import subprocess
import zlib
from base64 import a85encode
from pathlib import Path

import imagecodecs
import numpy as np
import pikepdf
import pytest
import tifffile
from pictures import cat, face, load, save
from pikepdf import Array, Dictionary, Name, Stream
from PIL import Image

from denoise_cli import add_noise, psnr
from denoise_cli.files.pdf import write

pytestmark = pytest.mark.skipif(not shutil.which("pdftoppm"), reason="poppler's tools are not installed")
HEIGHT, WIDTH = 64, 61
GREY, RGB = face(64)[:, :WIDTH], cat(64)[:, :WIDTH]
BARS = np.indices(GREY.shape)[1] % 30 < 18
SPOTS = np.zeros(GREY.shape, bool)
SPOTS[8::16, 9::15] = True


def spotted(samples, top=255):
    return np.where(
        SPOTS.reshape(*SPOTS.shape, *[1] * (samples.ndim - 2)), top * (samples <= top // 2), samples
    ).astype(samples.dtype)


def saved(pixels, name, **options):
    Image.fromarray(pixels, options.pop("mode", None)).save(file := io.BytesIO(), name, **options)
    return file.getvalue()


def fax(bits, compression="group4"):
    data = saved(bits, "TIFF", compression=compression)
    page = tifffile.TiffFile(io.BytesIO(data)).pages[0]
    return data[page.dataoffsets[0] :][: page.databytecounts[0]]


def jbig2(bits):
    """One generic region, whose coding is Group 4's."""
    page = struct.pack(">4IBH", WIDTH, HEIGHT, 0, 0, 0, 0)
    region = struct.pack(">4IBB", WIDTH, HEIGHT, 0, 0, 0, 1) + fax(bits)
    parts = enumerate(((48, page), (38, region)))
    return b"".join(struct.pack(">IBBBI", n, kind, 0, 1, len(body)) + body for n, (kind, body) in parts)


def packed(samples, bits):
    return np.packbits(
        np.unpackbits(samples[..., None].astype("u1"), axis=2)[..., -bits:].reshape(HEIGHT, -1), axis=1
    )


def image(data, space=Name.DeviceGray, bits=8, coding=None, **entries):
    entries |= {"ImageMask": True} if space is None else {"ColorSpace": space, "BitsPerComponent": bits}
    return bytes(data), entries | ({"Filter": coding} if coding is not None else {})


def flate(samples, *given, **entries):
    return image(zlib.compress(samples.tobytes()), *given, coding=Name.FlateDecode, **entries)


GREYS = Array(
    [Name.Indexed, Name.DeviceRGB, 15, bytes(v for n in range(16) for v in (17 * n, 16 * n, 12 * n))]
)
INK = Array(
    [
        Name.Separation,
        Name.Black,
        Name.DeviceGray,
        Dictionary(FunctionType=2, Domain=[0, 1], C0=[1], C1=[0], N=1),
    ]
)
INKS = np.dstack([~RGB, GREY // 8])
IMAGES = {
    "raw": lambda hit: image(hit(GREY).tobytes()),
    "rgb": lambda hit: flate(hit(RGB), Name.DeviceRGB),
    "cmyk": lambda hit: flate(hit(INKS), Name.DeviceCMYK),
    "deep": lambda hit: flate((hit(GREY) * np.uint16(257)).astype(">u2"), Name.DeviceGray, 16),
    "inverted": lambda hit: flate(packed(hit(GREY // 16, 15), 4), Name.DeviceGray, 4, Decode=[1, 0]),
    "ink": lambda hit: flate(hit(GREY), INK),
    "indexed": lambda hit: flate(packed(hit(GREY // 16, 15), 4), GREYS, 4),
    "stencil": lambda hit: flate(packed(hit(BARS, 1), 1), None),
    "group 4": lambda hit: image(
        fax(hit(BARS, 1)),
        None,
        1,
        Name.CCITTFaxDecode,
        DecodeParms=Dictionary(K=-1, Columns=WIDTH, BlackIs1=True),
    ),
    "group 3": lambda hit: image(
        fax(hit(BARS, 1), "group3"),
        Name.DeviceGray,
        1,
        Name.CCITTFaxDecode,
        DecodeParms=Dictionary(Columns=WIDTH),
        Decode=[1, 0],
    ),
    "jbig2": lambda hit: image(jbig2(hit(BARS, 1)), Name.DeviceGray, 1, Name.JBIG2Decode),
    "jpeg": lambda hit: image(
        a85encode(saved(hit(RGB), "JPEG", quality=98, subsampling=0)) + b"~>",
        Name.DeviceRGB,
        8,
        [Name.ASCII85Decode, Name.DCTDecode],
    ),
    "cmyk jpeg": lambda hit: image(
        saved(hit(INKS), "JPEG", quality=98, mode="CMYK"),
        Name.DeviceCMYK,
        8,
        Name.DCTDecode,
        Decode=[1, 0] * 4,
    ),
    "jpeg 2000": lambda hit: image(
        imagecodecs.jpeg2k_encode(hit(RGB), reversible=True), Name.DeviceRGB, 8, Name.JPXDecode
    ),
}


def document(*pages):
    """Each page is a list of images, which are drawn through a form."""
    pdf, made = pikepdf.new(), {}
    for images in pages:
        for data, entries in (one for one in images if id(one) not in made):
            made[id(next(one for one in images if one[1] is entries))] = Stream(
                pdf, data, Subtype=Name.Image, Width=WIDTH, Height=HEIGHT, **entries
            )
        named = {f"/I{n}": made[id(one)] for n, one in enumerate(images)}
        drawing = f"{WIDTH} 0 0 {HEIGHT} 0 0 cm " + " ".join(f"{name} Do" for name in named)
        form = Stream(
            pdf,
            drawing.encode(),
            Subtype=Name.Form,
            BBox=[0, 0, WIDTH, HEIGHT],
            Resources=Dictionary(XObject=Dictionary(named)),
        )
        page = pdf.add_blank_page(page_size=(WIDTH, HEIGHT))
        page.contents_add(page.add_resource(form, Name.XObject, Name.Form).unparse() + b" Do")
    return pdf


def make(name, *pages):
    document(*pages).save(name, compress_streams=False, stream_decode_level=pikepdf.StreamDecodeLevel.none)
    return name


def shown(name, page=1):
    words = ["pdftoppm", "-r", "288", "-f", str(page), "-l", str(page), name]
    done = subprocess.run(words, capture_output=True, check=True)
    assert not done.stderr
    return np.asarray(Image.open(io.BytesIO(done.stdout)))[1::4, 1::4].astype(int)


def streams(name):
    with pikepdf.open(name) as pdf:
        found = (page.Resources.XObject.Form.Resources.XObject.I0 for page in pdf.pages)
        return [(str(stream.get("/Filter")), stream.read_raw_bytes(), stream.objgen) for stream in found]


NOISY = flate(add_noise(GREY, 0.2, seed=0))


@pytest.mark.parametrize("kind", IMAGES)
def test_each_kind_of_image_is_repaired(cli, kind):
    clean = shown(make("clean.pdf", [IMAGES[kind](lambda samples, top=0: samples)]))
    before = shown(make("a.pdf", [IMAGES[kind](spotted)]))
    cli("restore", "a.pdf", "--mask", save("mask.png", SPOTS), "--in-place")
    after = shown("a.pdf")
    assert np.square(after - clean).sum() < 0.05 * np.square(before - clean).sum()
    if "jpeg" not in kind or "2000" in kind:
        assert (after != before).any(axis=2).sum() <= 9 * SPOTS.sum()
    is_bilevel = kind in ("stencil", "group 3", "group 4", "jbig2")
    coding = {"jpeg": "DCT", "cmyk jpeg": "DCT", "jpeg 2000": "JPX"}.get(
        kind, "CCITTFax" if is_bilevel else "Flate"
    )
    assert streams("a.pdf")[0][0] == f"/{coding}Decode"


@pytest.mark.parametrize("kind", ["inverted", "ink", "indexed", "group 3", "jbig2", "jpeg"])
def test_a_picture_looks_as_it_does_on_its_page(cli, kind):
    make("a.pdf", [IMAGES[kind](spotted)])
    cli("restore", "a.pdf", "--mask", save("mask.png", np.zeros_like(GREY)), "-o", "b.png")
    assert np.abs(np.asarray(Image.open("b.png").convert("RGB")) - shown("a.pdf")).mean() < 8


@pytest.mark.parametrize("most_held", [1, write.MOST_HELD])
@pytest.mark.parametrize(
    "saving", [{}, {"linearize": True}, {"encryption": pikepdf.Encryption(owner="o", user="")}]
)
def test_the_rest_of_the_document_stays(cli, monkeypatch, saving, most_held):
    monkeypatch.setattr(write, "MOST_HELD", most_held)
    pdf = document([NOISY], [flate(RGB, Name.DeviceRGB)], [NOISY], [flate(add_noise(~GREY, 0.1, seed=1))])
    pdf.attachments["notes.txt"] = b"some notes"
    pdf.pages[0].add_resource(
        Dictionary(Type=Name.Font, Subtype=Name.Type1, BaseFont=Name.Helvetica), Name.Font, Name.F
    )
    pdf.pages[0].contents_add(b"BT /F 9 Tf 3 Tr 5 9 Td (Nine boxes) Tj ET ", prepend=True)
    with pdf.open_metadata() as metadata:
        metadata["dc:title"], metadata["pdfaid:part"] = "A ledger", "2"
    pdf.save("a.pdf", **saving)
    ran = cli("restore", "a.pdf", "--json")
    assert (ran.records[0]["frames"], "warning" in ran.err) == (3, False)
    before, after = streams("a.pdf"), streams("a.restored.pdf")
    assert (after[1][:2], after[0]) == (before[1][:2], after[2])
    assert (
        min(
            psnr(grey, shown("a.restored.pdf", n)[..., 0].astype("u1")) for n, grey in ((3, GREY), (4, ~GREY))
        )
        > 26
    )
    for words in (["pdfinfo", "-meta"], ["pdfinfo"], ["pdfdetach", "-list"], ["pdftotext", "-q"]):
        old, new = (
            subprocess.check_output(
                [*words, name, *["-"] * (words[0] == "pdftotext")], text=True
            ).splitlines()
            for name in ("a.pdf", "a.restored.pdf")
        )
        assert [line for line in old if line not in new and not line.startswith("File size")] == []


def test_a_clean_document_is_copied(cli):
    cli("restore", make("a.pdf", [flate(GREY)]), "-o", "b.pdf")
    assert Path("b.pdf").read_bytes() == Path("a.pdf").read_bytes()


def test_a_signature_is_not_broken_in_place(cli):
    pdf = document([NOISY])
    pdf.Root.AcroForm = Dictionary(
        Fields=[Dictionary(Kids=[Dictionary(FT=Name.Sig, V=Dictionary(ByteRange=[0, 1]))])]
    )
    pdf.save("a.pdf")
    data = Path("a.pdf").read_bytes()
    cli("restore", "a.pdf", "--in-place", "-q", check=False).one_error(1, "a.pdf", "signature")
    assert Path("a.pdf").read_bytes() == data
    assert "signature" in cli("restore", "a.pdf").err


def test_layers_stay_with_a_warning_that_names_their_pages(cli):
    layers = [[flate(add_noise(GREY, 0.2, seed=n)), IMAGES["stencil"](spotted)] for n in (1, 2)]
    said = cli("restore", make("a.pdf", [NOISY], *layers), "-o", "b.pdf").err
    assert "pages 2-3: the layers of a mixed-raster image" in said
    assert [a[1] == b[1] for a, b in zip(streams("a.pdf"), streams("b.pdf"), strict=True)] == [
        False,
        True,
        True,
    ]


@pytest.mark.parametrize(
    ("spoil", "words", "cause"),
    [
        (lambda: Path("a.pdf").write_bytes(Path("a.pdf").read_bytes()[:-400]), (), "cut short"),
        (lambda: Path("a.pdf").write_bytes(b"%PDF-1.4 nothing %%EOF"), (), "damaged"),
        (lambda: make("a.pdf", [NOISY], [(NOISY[0][:900], NOISY[1])]), (), "page 2"),
        (
            lambda: document([NOISY]).save("a.pdf", encryption=pikepdf.Encryption(owner="o", user="u")),
            (),
            "password",
        ),
        (lambda: None, ("--max-pixels", 1000), "page 1: 61x64 is over the limit"),
    ],
)
def test_a_bad_document_gets_one_line(cli, spoil, words, cause):
    make("a.pdf", [NOISY])
    spoil()
    cli("restore", "a.pdf", "-q", *words, check=False).one_error(1, "a.pdf", cause)
    assert [path.name for path in Path().iterdir()] == ["a.pdf"]


def test_only_a_pdf_becomes_a_pdf(cli):
    cli("restore", save("a.png", GREY), "-o", "b.pdf", check=False).one_error(1, "only from PDF")


def test_each_image_can_become_a_picture(cli):
    make("a.pdf", [NOISY], [flate(RGB, Name.DeviceRGB)])
    records = cli("restore", "a.pdf", "-o", "out/", "--format", "png", "--json").records
    assert [Path(record["output"]).name for record in records] == ["a-001.png", "a-002.png"]
    assert psnr(GREY, load("out/a-001.png")) > 26
    np.testing.assert_array_equal(load("out/a-002.png"), RGB)


def test_masks_are_tiff_and_a_folder_of_documents_is_searched(cli):
    Path("scans").mkdir()
    make("scans/a.pdf", [NOISY], [flate(RGB, Name.DeviceRGB)])
    cli("restore", "scans", "-o", "out/", "--preview", "out/", "--mask-out", "out/")
    cli("detect", "scans/a.pdf")
    assert sorted(path.name for path in Path("out").iterdir()) == ["a.mask.tif", "a.pdf", "a.preview.png"]
    assert tifffile.imread("scans/a.mask.tif", key=0).mean() / 255 == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize("keys", [b"/W 1 /H 1", b"/H 1 /Width 1"])
def test_an_inline_image_is_named_and_a_page_that_cannot_be_read_is_kept(cli, keys):
    pdf = document([NOISY], [], [])
    pdf.pages[1].contents_add(b"BI " + keys + b" /BPC 8 /CS /G ID x EI")
    pdf.pages[2].Contents = Stream(pdf, b"not deflated", Filter=Name.FlateDecode)
    pdf.save("a.pdf", compress_streams=False, stream_decode_level=pikepdf.StreamDecodeLevel.none)
    assert "page 2: an image within" in cli("restore", "a.pdf").err


def test_pages_that_share_their_resources_are_told_apart(cli):
    pdf, images = pikepdf.new(), (NOISY, flate(GREY), IMAGES["stencil"](spotted))
    shared = Dictionary(
        {
            f"/I{n}": Stream(pdf, data, Subtype=Name.Image, Width=WIDTH, Height=HEIGHT, **entries)
            for n, (data, entries) in enumerate(images)
        }
    )
    for drawing in ("/I0 Do", "/I1 Do /I2 Do"):
        page = pdf.add_blank_page(page_size=(WIDTH, HEIGHT))
        page.Resources.XObject = shared
        page.contents_add(f"{WIDTH} 0 0 {HEIGHT} 0 0 cm {drawing}".encode())
    pdf.save("a.pdf")
    assert "not repaired on page 2: the layers" in cli("restore", "a.pdf", "-o", "b.pdf").err
    assert psnr(GREY, shown("b.pdf")[..., 0].astype("u1")) > 26


def test_added_noise_keeps_to_the_palette(cli):
    make("a.pdf", [IMAGES["indexed"](spotted)])
    cli("add-noise", "a.pdf", "--density", "20%", "--seed", 0, "-o", "b.pdf")
    assert 0.1 < (shown("a.pdf") != shown("b.pdf")).any(axis=2).mean() < 0.6


def test_a_patched_jpeg_keeps_its_parameters(cli):
    data, entries = IMAGES["cmyk jpeg"](spotted)
    make("a.pdf", [(data, entries | {"DecodeParms": Dictionary(ColorTransform=0)})])
    cli("restore", "a.pdf", "--mask", save("mask.png", SPOTS), "-o", "b.pdf")
    with pikepdf.open("b.pdf") as pdf:
        assert pdf.pages[0].Resources.XObject.Form.Resources.XObject.I0.DecodeParms.ColorTransform == 0


@pytest.mark.parametrize(
    ("images", "said"), [([], "no images"), ([NOISY, IMAGES["stencil"](spotted)], "page 1: the layers")]
)
def test_a_document_with_nothing_to_repair_is_passed_on(cli, images, said):
    data = Path(make("a.pdf", images)).read_bytes()
    ran = cli("restore", "a.pdf", "-o", "b.pdf", "--preview", "b.png", "--json")
    usual = cli("restore", make("c.pdf", [NOISY]), "--preview", "c.png", "--json")
    assert said in ran.err
    assert (ran.records[0]["frames"], ran.records[0].keys()) == (0, {*usual.records[0], "warnings"})
    assert said in cli("restore", "a.pdf", "--in-place").err
    assert Path("b.pdf").read_bytes() == Path("a.pdf").read_bytes() == data
    for words in (["detect", "a.pdf"], ["restore", "a.pdf", "--format", "png"], ["psnr", "a.pdf", "a.pdf"]):
        cli(*words, check=False).one_error(1, "a.pdf", said)


def test_decoding_a_fax_logs_nothing(cli, caplog):
    cli("restore", make("a.pdf", [IMAGES["group 4"](spotted)]))
    assert not [record for record in caplog.records if record.name.startswith("pypdfium2")]
