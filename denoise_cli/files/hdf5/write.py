"""Writing frames into a dataset: the input's own in a copy of its file, or a new one."""

import shutil
from contextlib import suppress
from typing import IO, Any

import h5py
import numpy as np

from denoise_cli.errors import DenoiseError, Notice
from denoise_cli.files.codec import Destination
from denoise_cli.files.frame import Frame
from denoise_cli.files.hdf5.choose import layout_of
from denoise_cli.files.hdf5.read import Hdf5Details, slabs
from denoise_cli.files.stacks import Layout, samples_of
from denoise_cli.runtime.arrays import Array

EXACT_FILTERS = {1, 2, 3, 4, 307, 32000, 32001, 32004, 32008, 32015}
"""Deflate, shuffle, Fletcher, SZIP, bzip2, LZF, Blosc, LZ4, bitshuffle and Zstandard. Others are checked."""


class _Shielded:
    """HDF5 cannot recover from a failed write, and may crash on closing. So it is not told, and we raise."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        def shielded(*arguments: Any) -> Any:
            try:
                return getattr(self._file, name)(*arguments)
            except OSError as error:
                self.failure = self.failure or error
                return 0

        return shielded

    def check(self) -> None:
        if self.failure:
            raise self.failure


class Hdf5Encoder:
    def __init__(self, to: Destination) -> None:
        self._to, self._shield = to, _Shielded(to.file)
        self._dataset: Any = None
        self._held: list[Array] = []
        self._changed = False

    def _begin(self, frame: Frame) -> None:
        old = frame.native if isinstance(frame.native, Hdf5Details) else None
        if old:
            old.file.seek(0)
            shutil.copyfileobj(old.file, self._to.file)
            self._to.file.flush()
        self._file = h5py.File(self._shield, "r+" if old else "w", rdcc_nbytes=0)
        self._to.cleanup.callback(self._close)
        if old:
            self._dataset = self._file[old.dataset]
            self._layout = layout_of(self._dataset)
        else:
            self._layout = layout = Layout.for_frames(frame, self._to.length)
            chunks = (1,) * len(layout.leading) + layout.frame
            self._dataset = self._file.create_dataset(
                "data", layout.shape, frame.colour.dtype, chunks=chunks, compression="gzip", track_times=False
            )
        creation = self._dataset.id.get_create_plist()
        self._exact = all(
            creation.get_filter(at)[0] in EXACT_FILTERS for at in range(creation.get_nfilters())
        )
        self._slabs = slabs(self._dataset, self._layout)
        self._slab = next(self._slabs)

    def _close(self) -> None:
        with suppress(Exception):
            self._file.close()

    def add(self, frame: Frame) -> None:
        frame = frame.upright().with_key_as_alpha()
        try:
            if self._dataset is None:
                self._begin(frame)
            self._held.append(samples := samples_of(frame, self._layout, self._dataset.dtype))
            old = frame.native.samples if isinstance(frame.native, Hdf5Details) else None
            self._changed = self._changed or old is None or old.tobytes() != samples.tobytes()
            run = self._slab[-1] if self._slab else None
            if not isinstance(run, slice) or len(self._held) == run.stop - run.start:
                # Chunks that were never written stay so.
                if self._changed:
                    axis = -1 if self._layout.frames_last else 0
                    self._store(
                        np.stack(self._held, axis, dtype=self._dataset.dtype) if run else self._held[0]
                    )
                self._held, self._slab, self._changed = [], next(self._slabs, ()), False
        finally:
            self._shield.check()

    def _store(self, samples: Array) -> None:
        self._dataset[self._slab] = samples
        if not self._exact and self._dataset[self._slab].tobytes() != samples.tobytes():
            raise DenoiseError(
                "its lossy compression would change samples that are not noise; use .tif or .npy"
            )

    def finish(self) -> list[Notice]:
        try:
            self._file.close()
        finally:
            self._shield.check()
        return []
