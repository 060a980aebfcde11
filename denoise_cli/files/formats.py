"""The format table. Help, validation, completion and the parametrised tests read it."""

from enum import Enum, auto
from typing import NamedTuple

DEFAULT_MAX_PIXELS = 1_000_000_000
METADATA_NAMES = {"icc": "ICC profile", "exif": "EXIF data", "xmp": "XMP data", "gamma": "gamma"}
PHOTO_METADATA = ("icc", "exif", "xmp")
OTHER_SUFFIXES = (
    ".dcx",
    ".dds",
    ".dib",
    ".ico",
    ".pcx",
    ".pfm",
    ".psd",
    ".qoi",
    ".ras",
    ".rgb",
    ".sgi",
    ".spe",
    ".xbm",
)
EIGHT_BIT, UP_TO_16_BIT = ("uint8",), ("uint8", "uint16")


class Reading(NamedTuple):
    """The user's choices on how files are read."""

    max_pixels: int = DEFAULT_MAX_PIXELS
    dataset: str | None = None
    insists: bool = True
    """False for a mask or a reference, which need not have the input's dataset."""
    alpha_channel: bool | None = None
    """For plain arrays: whether the last of two or four channels is alpha. None is yes, with a warning."""
    infrared: bool = False
    """Whether a grey page that follows a colour page of its size is that page's infrared plane."""
    picture: tuple[int, ...] | None = None
    """For a document: the one image to read, from `Decoded.pictures`. None reads them all."""


class Searched(Enum):
    """When a search of a folder takes a file."""

    ALWAYS = auto()
    UNLESS_A_TWIN = auto()
    """Not if another image has the same stem, as photo.avif beside photo.jpg: their outputs would clash."""
    IF_ALONE = auto()
    """Only if there are no other images. Among pictures, such a file is mostly something else."""
    AS_A_LAST_RESORT = auto()
    """Only if there is nothing else at all."""


class Capacity(NamedTuple):
    """What an output can hold."""

    types: tuple[str, ...] | None = None
    """None for any real type, with any number of channels of any meaning."""
    alpha: bool = True
    frames: bool = True
    metadata: tuple[str, ...] = ()
    longest_side: int = 2**31 - 1
    cmyk: bool = False
    palette: bool = False
    """Whether it keeps a palette."""
    true_colour: bool = True
    ceiling: bool = False
    """Whether it can say that a value such as 1023 is white."""
    lossless: bool = True
    merges_frames: bool = False
    """Whether like frames that follow each other become one."""


class Format(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    signature: bytes
    """A pattern for the file's first bytes."""
    reader: str
    """In this package. It takes a `Source` and returns a `Decoded`."""
    encoder: str
    """In this package. It takes a `Destination` and is an `Encoder`. Empty if it is only read."""
    holds: Capacity
    stays: bool = False
    """Whether its outputs keep this format when none is asked for. Otherwise they are PNG."""
    wants_tiff: str = ""
    """In this package. It takes the open file, and says whether PNG would be too small for it."""
    searched: Searched = Searched.ALWAYS
    known_by_name: bool = False
    may_be_zipped: bool = False
    extra: str = ""
    reads: tuple[str, ...] = ()
    """The fields of `Reading` that have an effect only on some formats."""
    always_read_back: bool = False
    """For encoders whose lossless mode cannot be relied on. Others are read back only to replace an input."""
    is_document: bool = False
    """Whether it holds separate images among other things. It is written only as a copy of an input."""
    is_video: bool = False
    """Then it is written only from a video, and a video only as one."""
    flows: bool = False
    """Whether it passes through a pipe a frame at a time."""


def _video(name: str, signature: bytes, *other_suffixes: str, flows: bool = False) -> Format:
    return Format(
        name,
        (f".{name}", *other_suffixes),
        signature,
        "video.read:read",
        "video.write:VideoEncoder",
        Capacity(),
        stays=True,
        searched=Searched.AS_A_LAST_RESORT,
        extra="video",
        is_video=True,
        flows=flows,
    )


DEFAULT_FORMAT, WIDEST_FORMAT, ANY_OTHER = "png", "tiff", "other"
FORMATS = {
    row.name: row
    for row in (
        Format(
            "png",
            (".png", ".apng"),
            rb"\x89PNG\r\n\x1a\n",
            "png.read:read",
            "png.write:PngEncoder",
            Capacity(UP_TO_16_BIT, metadata=tuple(METADATA_NAMES), palette=True),
        ),
        Format(
            "tiff",
            (".tif", ".tiff", ".btf"),
            rb"II[*+]\0|MM\0[*+]",
            "tiff.read:read",
            "tiff.write:TiffEncoder",
            Capacity(metadata=PHOTO_METADATA, cmyk=True, palette=True),
            stays=True,
        ),
        Format(
            "bmp",
            (".bmp",),
            rb"BM.{12}[\x0c\x10\x28\x34\x38\x40\x6c\x7c]\0\0\0",
            "bmp:read",
            "bmp:BmpEncoder",
            Capacity(EIGHT_BIT, frames=False, palette=True),
        ),
        Format(
            "pnm",
            (".pnm", ".pbm", ".pgm", ".ppm"),
            rb"P[1-6]\s+(#|\d+\s+[\d#])",
            "pnm:read",
            "pnm:PnmEncoder",
            Capacity(UP_TO_16_BIT, alpha=False, ceiling=True),
        ),
        Format(
            "webp",
            (".webp",),
            rb"RIFF....WEBP",
            "webp:read",
            "webp:WebpEncoder",
            Capacity(EIGHT_BIT, metadata=PHOTO_METADATA, longest_side=16383, merges_frames=True),
        ),
        Format(
            "jpeg",
            (".jpg", ".jpeg", ".jpe", ".jfif"),
            rb"\xff\xd8\xff",
            "jpeg.read:read",
            "jpeg.write:JpegEncoder",
            Capacity(EIGHT_BIT, False, False, PHOTO_METADATA, 65500, cmyk=True, lossless=False),
            wants_tiff="names:is_cmyk_jpeg",
        ),
        Format(
            "gif",
            (".gif",),
            rb"GIF8[79]a",
            "gif:read",
            "gif:GifEncoder",
            Capacity(EIGHT_BIT, longest_side=65535, palette=True, true_colour=False, merges_frames=True),
        ),
        Format(
            "fits",
            (".fits", ".fit", ".fts", ".fz", ".fits.fz", ".fits.gz", ".fit.gz", ".fts.gz"),
            rb"SIMPLE  = +T",
            "fits.read:read",
            "fits.write:FitsEncoder",
            Capacity(alpha=False),
            stays=True,
            searched=Searched.UNLESS_A_TWIN,
            may_be_zipped=True,
            extra="fits",
            reads=("dataset",),
        ),
        Format(
            "hdf5",
            (".h5", ".hdf5", ".hdf", ".he5", ".nxs", ".nx"),
            rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n\x1a\n",
            "hdf5.read:read",
            "hdf5.write:Hdf5Encoder",
            Capacity(),
            stays=True,
            searched=Searched.IF_ALONE,
            known_by_name=True,
            extra="hdf5",
            reads=("dataset", "alpha_channel"),
        ),
        Format(
            "npy",
            (".npy",),
            rb"\x93NUMPY",
            "npy:read",
            "npy:NpyEncoder",
            Capacity(),
            stays=True,
            searched=Searched.IF_ALONE,
            reads=("alpha_channel",),
        ),
        Format(
            "jpeg2000",
            (".jp2", ".j2k", ".jpf", ".jpx", ".j2c"),
            rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
            "jpeg2000.read:read",
            "jpeg2000.write:Jpeg2000Encoder",
            Capacity((*UP_TO_16_BIT, "int8", "int16"), frames=False, metadata=("icc",), ceiling=True),
            wants_tiff="jpeg2000.read:wants_tiff",
            searched=Searched.UNLESS_A_TWIN,
            always_read_back=True,
        ),
        Format(
            "avif",
            (".avif",),
            rb"....ftyp.{0,24}avi[fs]",
            "avif:read",
            "avif:AvifEncoder",
            Capacity(UP_TO_16_BIT, frames=False, ceiling=True, longest_side=32768),
            searched=Searched.UNLESS_A_TWIN,
            always_read_back=True,
        ),
        Format(
            "tga",
            (".tga",),
            b"",
            "tga:read",
            "tga:TgaEncoder",
            Capacity(EIGHT_BIT, frames=False, palette=True, longest_side=65535),
            searched=Searched.UNLESS_A_TWIN,
            known_by_name=True,
        ),
        Format(
            "pdf",
            (".pdf",),
            rb"\s*%PDF-",
            "pdf.read:read",
            "pdf.write:PdfEncoder",
            Capacity(metadata=("icc",), cmyk=True, palette=True),
            stays=True,
            searched=Searched.IF_ALONE,
            extra="pdf",
            always_read_back=True,
            is_document=True,
        ),
        _video("mkv", rb"\x1a\x45\xdf\xa3.{0,40}matroska"),
        _video("mov", rb"....(ftypqt  |moov|mdat|wide)"),
        _video("mp4", rb"....ftyp(?!hei[cxms]|hev[cx]|m[is]f1|crx |M4[ABP] )", ".m4v"),
        _video("avi", rb"RIFF....AVI "),
        _video("y4m", rb"YUV4MPEG2 ", flows=True),
        Format(
            ANY_OTHER,
            OTHER_SUFFIXES,
            b"",
            "foreign:read",
            "",
            Capacity(),
            wants_tiff="foreign:wants_tiff",
            searched=Searched.IF_ALONE,
            known_by_name=True,
        ),
    )
}
WRITTEN = [name for name, row in FORMATS.items() if row.encoder and not (row.is_document or row.is_video)]
VIDEOS = [name for name, row in FORMATS.items() if row.is_video]
