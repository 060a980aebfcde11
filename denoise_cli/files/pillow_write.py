"""Writing BMP, GIF, JPEG and WebP."""

import io
from typing import IO, Any

import numpy as np
from PIL import Image

from denoise_cli.errors import DenoiseError
from denoise_cli.files.frame import Frame, Metadata
from denoise_cli.files.palette import as_rgb, index_colours

SETTINGS: dict[str, dict[str, Any]] = {
    "jpeg": {"quality": 95, "subsampling": 0},
    "webp": {"lossless": True, "exact": True},
    "gif": {"optimize": False},
    "bmp": {},
}


class PillowEncoder:
    """Pillow writes an animation in one call, so its frames are held until the end."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self._file, self._name = file, name
        self._images: list[Image.Image] = []
        self._durations: list[int] = []
        self._metadata = Metadata()

    def add(self, frame: Frame) -> None:
        image = self._image(frame.upright().with_key_as_alpha())
        if not self._images:
            self._metadata = frame.metadata
        elif image.size != self._images[0].size:
            raise DenoiseError(f"{self._name.upper()} cannot hold frames of different sizes; use .tif")
        self._images.append(image)
        self._durations.append(round(frame.delay))

    def _image(self, frame: Frame) -> Image.Image:
        pixels = np.ascontiguousarray(frame.pixels)
        if self._name == "gif":
            return _indexed_gif(frame)
        if self._name == "bmp" and frame.top == 1 and pixels.shape[2] == 1:
            return Image.fromarray(pixels[..., 0] > 0)
        if (
            self._name == "bmp"
            and frame.palette is not None
            and (indexed := index_colours(pixels, frame.palette, 256))
        ):
            image = Image.fromarray(indexed[0])
            image.putpalette(as_rgb(indexed[1]).tobytes())
            return image
        mode = "CMYK" if frame.space == "cmyk" else ("L", "LA", "RGB", "RGBA")[pixels.shape[2] - 1]
        return Image.frombytes(mode, pixels.shape[1::-1], pixels.data.tobytes())

    def finish(self) -> None:
        first, *rest = self._images
        notes = self._metadata
        given = {
            "icc_profile": notes.icc,
            "exif": notes.exif and b"Exif\0\0" + notes.exif,
            "xmp": notes.xmp,
            "dpi": notes.dpi,
            "comment": notes.text.get("Comment") or notes.text.get("Description"),
        }
        settings = SETTINGS[self._name] | {key: value for key, value in given.items() if value}
        if rest:
            settings |= {"save_all": True, "append_images": rest, "duration": self._durations}
            if self._name != "gif":
                settings["loop"] = notes.plays
            else:
                settings["disposal"] = 2 if any("transparency" in image.info for image in self._images) else 1
                settings |= {} if notes.plays == 1 else {"loop": max(notes.plays - 1, 0)}
        # Given a real file, Pillow writes to its descriptor and overlooks a short write on a full disk.
        first.save(encoded := io.BytesIO(), self._name.upper(), **settings)
        self._file.write(encoded.getbuffer())


def _indexed_gif(frame: Frame) -> Image.Image:
    """Exactly these colours: Pillow would quantise."""
    pixels, see_through = frame.pixels.copy(), None
    if frame.alpha is not None:
        if not np.isin(frame.alpha, (0, 255)).all():
            raise DenoiseError("GIF cannot hold partial transparency; use .png")
        see_through = frame.alpha[..., 0] == 0
        pixels[see_through] = pixels[see_through][:1]
    if not (indexed := index_colours(pixels, frame.palette, 256)):
        raise DenoiseError("GIF cannot hold more than 256 colours; use .png")
    indices, palette = indexed
    image = Image.fromarray(indices)
    image.putpalette(as_rgb(palette)[:, :3].tobytes())
    if see_through is not None and see_through.any():
        image.info["transparency"] = int(indices[see_through][0])
    return image
