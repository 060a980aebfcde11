"""A part of a large image, worked on together with what lies around it."""

from typing import NamedTuple

Window = tuple[slice, slice]


class Part(NamedTuple):
    core: Window
    """The pixels that this part answers for."""
    seen: Window
    """Those and the ones around them that it needs."""

    @classmethod
    def around(cls, core: Window, halo: int, shape: tuple[int, ...]) -> "Part":
        rows, columns = (
            slice(max(part.start - halo, 0), min(part.stop + halo, length))
            for part, length in zip(core, shape, strict=False)
        )
        return cls(core, (rows, columns))

    @property
    def inner(self) -> Window:
        """`core`, counted from the corner of `seen`."""
        rows, columns = (slice(c.start - s.start, c.stop - s.start) for c, s in zip(*self, strict=True))
        return rows, columns
