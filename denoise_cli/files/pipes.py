"""Input from a pipe. An image is read whole, and a Y4M video as it comes."""

import io
import re
import shutil
from typing import IO, Any

from denoise_cli.files.formats import FORMATS
from denoise_cli.files.names import HEAD_BYTES


class _Flowing(io.RawIOBase):
    """It can go back to its start for as long as only its head has been read."""

    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self._head, self._rest, self._place = head, rest, 0

    def read(self, size: int = -1, /) -> bytes:
        data = self._head[self._place : self._place + size] or self._rest.read(size)
        self._place += len(data)
        return data

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._place

    def seek(self, place: int, whence: int = io.SEEK_SET, /) -> int:
        if place or whence or self._place > len(self._head):
            raise io.UnsupportedOperation("a pipe can be read only once")
        self._place = 0
        return 0


def from_pipe(pipe: IO[bytes]) -> Any:
    head = pipe.read(HEAD_BYTES)
    if any(row.flows and re.match(row.signature, head) for row in FORMATS.values()):
        return _Flowing(head, pipe)
    whole = io.BytesIO(head)
    whole.seek(0, io.SEEK_END)
    shutil.copyfileobj(pipe, whole)
    return whole
