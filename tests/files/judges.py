"""Readers that the product does not use for the formats that they judge here.

Each returns (frames, height, width, channels), with the values as they are stored.
"""

import warnings

import av
import fitsio
import numpy as np
import png
import pyfive
import rasterio


def by_gdal(path):
    def read(name):
        with rasterio.open(name) as file:
            bands = file.read().transpose(1, 2, 0)
            if file.colorinterp[0].name == "palette" and bands.max() > 1:
                table = file.colormap(1)
                bands = np.array([table[index][:3] for index in sorted(table)])[bands[..., 0]]
            return bands, file.subdatasets

    with warnings.catch_warnings(action="ignore"):
        first, pages = read(path)
        return np.stack([read(page)[0] for page in pages] or [first])


def by_ffmpeg(path):
    def samples(frame):
        parts, layout = frame.format.components, frame.format.name
        if frame.format.is_planar or layout.startswith("gray"):
            kind = "u1" if parts[0].bits <= 8 else ">u2" if frame.format.is_big_endian else "<u2"
            planes = [np.frombuffer(plane, kind).reshape(frame.height, -1) for plane in frame.planes]
            # Lossless AVIF stores green, blue and red.
            order = [2, 0, 1, 3][: len(planes)] if len(planes) > 2 else range(len(planes))
            return np.dstack([planes[place][:, : frame.width] for place in order])
        deep = parts[0].bits > 8
        return frame.to_ndarray(format="rgba64le" if deep else "rgba")

    with av.open(str(path)) as file:
        streams = sorted(file.streams.video, key=lambda stream: -stream.frames)
        return np.stack([samples(frame) for frame in file.decode(streams[0])])


def avif_by_ffmpeg(path):
    """Alpha is an image of its own there."""
    colour = by_ffmpeg(path)
    with av.open(str(path)) as file:
        if len(colour) > 1 or len(file.streams.video) == 1:
            return colour
        [alpha] = file.decode(file.streams.video[1])
    plane = np.frombuffer(alpha.planes[0], colour.dtype).reshape(alpha.height, -1)
    return np.dstack([colour[0], plane[:, : alpha.width]])[None]


def by_pypng(path):
    width, height, rows, info = png.Reader(bytes=path.read_bytes()).read()
    samples = np.array(list(rows)).reshape(1, height, width, -1)
    return np.array(info["palette"])[samples[..., 0]] if "palette" in info else samples


def by_cfitsio(path):
    with fitsio.FITS(str(path)) as file:
        data = file[-1].read()
    return data.reshape(-1, *data.shape[-2:], 1)


def _as_frames(data):
    return (
        data.reshape(-1, *data.shape[-3:]) if data.shape[-1] <= 4 else data.reshape(-1, *data.shape[-2:], 1)
    )


def by_pyfive(path):
    with pyfive.File(str(path)) as file:
        return _as_frames(np.array(file["data"][...]))


def by_numpy(path):
    return _as_frames(np.load(path))
