"""Writing TIFF a page at a time, always losslessly."""

import shutil
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from denoise_cli.errors import Kind, Notice
from denoise_cli.files.camera_raw import DNG_VERSION
from denoise_cli.files.codec import Destination
from denoise_cli.files.frame import Frame, shrink
from denoise_cli.files.palette import as_rgb, index_colours
from denoise_cli.files.tiff import tags as tiff_tags
from denoise_cli.files.tiff.directory import BYTE, LONG, SHORT, UNDEFINED, Entry, Layout
from denoise_cli.files.tiff.fax import BITS, FILL_ORDER, Fax
from denoise_cli.files.tiff.tags import Slot, TiffDetails
from denoise_cli.runtime.arrays import Array

CLASSIC_LIMIT = 2**32 - 2**28
UNSPECIFIED, ALPHA = 0, 2
MICRO_MANAGER = 51123
RESOLUTION_TAGS = {tiff_tags.X_RESOLUTION, tiff_tags.Y_RESOLUTION, tiff_tags.RESOLUTION_UNIT}
SPARE_CODES = {BITS: 260, FILL_ORDER: 261}
RENAMED = "Micro-Manager finds the files of its layout by name; -o FOLDER/ keeps their names"


class TiffEncoder:
    def __init__(self, to: Destination) -> None:
        self._to = to
        self._writer: tifffile.TiffWriter | None = None
        self._begun = self._is_ome = self._found_by_name = self._raw_changed = False
        self._volume: list[Array] = []
        self._amendments: list[tuple[list[tuple[int, int]], dict[int, Entry]]] = []

    def add(self, frame: Frame) -> None:
        frame = frame.with_key_as_alpha()
        old = frame.native if isinstance(frame.native, TiffDetails) else _fresh_details(frame)
        self._is_ome |= any(
            tag.code == tiff_tags.DESCRIPTION and b"OME>" in (tag.data or b"") for tag in old.tags
        )
        samples, settings = _stored_form(frame, dict(old.settings))
        if old.slot:
            self._found_by_name |= any(tag.code == MICRO_MANAGER for tag in old.tags)
            self._overwrite(old.slot, samples, is_dng=any(tag.code == DNG_VERSION for tag in old.tags))
            return
        if old.depth > 1:
            self._volume.append(samples)
            if len(self._volume) < old.depth:
                return
            separate = samples.ndim > 2 and settings["planarconfig"] == tifffile.PLANARCONFIG.SEPARATE
            samples, self._volume = np.stack(self._volume, axis=int(separate)), []
            settings["volumetric"] = True
        if self._writer is None:
            big = old.layout.big or samples.nbytes // old.depth * self._to.length > CLASSIC_LIMIT
            order: Any = old.layout.order
            self._writer = tifffile.TiffWriter(self._to.file, bigtiff=big, byteorder=order)
            self._layout = Layout(order, big)
        pages = [(samples, settings, old.tags, old.fax)]
        pages += [(*_attached_page(plane[..., 0], details), details.fax) for plane, details in old.attached]
        for data, settings, tags, fax in pages:
            coded, own_tags = _as_fax(data, fax) if fax else ({"data": data}, [])
            given, extra = settings | coded, self._stand_ins(tags + own_tags)
            self._writer.write(
                **given, extratags=extra, metadata=None, software=False, maxworkers=self._to.jobs
            )

    def _stand_ins(self, tags: list[Entry]) -> list[tuple[int, int, int, bytes, bool]]:
        """tifffile writes only UNDEFINED bytes as they are. `finish` gives them their types."""
        extra, types, late = [], [], {}
        for tag in sorted(tags, key=lambda tag: tag.code):
            if tag.children is not None or tag.code in SPARE_CODES:
                # It will not write these, so a code nearby holds the place.
                late[spare := SPARE_CODES.get(tag.code, tag.code - 1)] = tag
                extra.append((spare, BYTE, 1, b"\0", True))
            elif tag.code in (*RESOLUTION_TAGS, tiff_tags.SUBFILE_TYPE, tiff_tags.CODING):
                # It always writes these itself.
                late[tag.code] = tag
            else:
                data = self._layout.ordered(tag.type, tag.data or b"")
                types.append((tag.code, tag.type))
                extra.append((tag.code, UNDEFINED, len(data), data, True))
        self._amendments.append((types, late))
        return extra

    def _overwrite(self, slot: Slot, samples: Array, *, is_dng: bool) -> None:
        """In a copy of the input. Microscopes' layouts and ImageJ's run of planes stay as they are."""
        if not self._begun:
            slot.file.seek(0)
            shutil.copyfileobj(slot.file, self._to.file)
            self._begun = True
        data = np.ascontiguousarray(samples, slot.stored_type)
        if is_dng:
            self._to.file.seek(slot.offset)
            self._raw_changed |= self._to.file.read(data.nbytes) != data.tobytes()
        self._to.file.seek(slot.offset)
        self._to.file.write(data.data)

    def finish(self) -> list[Notice]:
        file = self._to.file
        if self._writer is not None:
            self._writer.close()
            for start, (types, late) in zip(list(self._layout.pages(file)), self._amendments, strict=True):
                self._layout.amend(file, start, types, late)
                # Some readers need a resolution, but tifffile's must not be mixed with part of the input's.
                if late.keys() & RESOLUTION_TAGS:
                    self._layout.remove(file, start, RESOLUTION_TAGS - late.keys())
        if self._raw_changed:
            layout = Layout.of(file)
            layout.remove(file, next(layout.pages(file)), tiff_tags.RAW_DIGESTS)
        run, notices = self._to.run, []
        if self._is_ome and not run.in_place:
            from denoise_cli.files.tiff.ome import relink

            notices += relink(self._to)
        if self._found_by_name and not run.in_place and self._to.path.name != run.source_name:
            notices.append(Notice(Kind.OUTPUT, RENAMED))
        return notices


def _as_fax(bits: Array, fax: Fax) -> tuple[dict[str, Any], list[Entry]]:
    """tifffile stores strips that are coded already, but only under a wrong name. A tag corrects that."""
    given = {"data": iter(fax.strips(bits)), "shape": bits.shape, "dtype": bool, "compression": "packbits"}
    tag = Entry(tiff_tags.CODING, SHORT, fax.compression.to_bytes(2, "little"))
    return given | {"tile": None, "rowsperstrip": fax.rows_per_strip}, [tag]


def _attached_page(plane: Array, old: TiffDetails) -> tuple[Array, dict[str, Any], list[Entry]]:
    if plane.dtype == bool:
        return plane, old.settings | {"photometric": "mask", "predictor": None}, old.tags
    # tifffile marks only a bilevel page as a mask, so an infrared page gets its mark afterwards.
    mark = Entry(tiff_tags.SUBFILE_TYPE, LONG, old.settings["subfiletype"].to_bytes(4, "little"))
    return plane, old.settings | {"subfiletype": 0}, [*old.tags, mark]


def _fresh_details(frame: Frame) -> TiffDetails:
    channels = frame.colour.shape[2]
    photometric = "separated" if frame.space == "cmyk" else "rgb" if channels == 3 else "minisblack"
    extra = [UNSPECIFIED] * (channels - 1 if photometric == "minisblack" else 0)
    extra += [ALPHA] * (frame.alpha is not None)
    settings: dict[str, Any] = {
        "photometric": photometric,
        "compression": "adobe_deflate",
        "predictor": frame.colour.dtype.kind == "u" and frame.colour.dtype.itemsize < 8 and frame.top != 1,
        "planarconfig": "contig" if channels + len(extra) > 1 else None,
        "extrasamples": extra or None,
    }
    if frame.indices is not None and frame.alpha is None:
        settings["photometric"] = PHOTOMETRIC.PALETTE
    if frame.metadata.dpi:
        settings |= {"resolution": frame.metadata.dpi, "resolutionunit": "inch"}
    return TiffDetails(settings, tiff_tags.tags_of(frame.metadata), Layout())


def _indexed(frame: Frame, old_map: Array | None) -> tuple[Array, Array] | None:
    """Indices and a colour map, in which every entry that has kept its colour keeps its exact bits."""
    if frame.palette is None:
        return None
    capacity = 256 if len(frame.palette) <= 256 else 65536
    if not (indexed := index_colours(frame, capacity)):
        return None
    indices, palette = indexed
    colours = as_rgb(palette).astype(np.uint16) * (257 if palette.dtype == np.uint8 else 1)
    if old_map is not None and np.array_equal(palette, frame.palette):
        colours = old_map.T
    return indices, np.pad(colours, ((0, capacity - len(colours)), (0, 0))).T


def _stored_form(frame: Frame, settings: dict[str, Any]) -> tuple[Array, dict[str, Any]]:
    samples, from_tiff = frame.pixels, isinstance(frame.native, TiffDetails)
    if settings["photometric"] == PHOTOMETRIC.PALETTE and frame.display_table is None:
        if indexed := _indexed(frame, settings.pop("colormap", None)):
            return indexed[0], settings | {"colormap": indexed[1], "planarconfig": None}
        photometric = "rgb" if frame.colour.shape[2] == 3 else "minisblack"
        settings |= {"photometric": photometric, "planarconfig": "contig" if samples.shape[2] > 1 else None}
    if frame.top == 1 and samples.shape[2] == 1:
        samples, settings["predictor"] = samples > 0, None
    elif from_tiff and (highest := frame.top or frame.ceiling):
        # tifffile packs odd depths only without compression.
        samples = shrink(samples, frame.top) if frame.top else samples
        settings |= {
            "bitspersample": highest.bit_length(),
            "compression": None,
            "predictor": None,
            "tile": None,
        }
    if samples.shape[2] == 1:
        return samples[..., 0], settings
    separate = settings["planarconfig"] == tifffile.PLANARCONFIG.SEPARATE
    return (samples.transpose(2, 0, 1) if separate else samples), settings
