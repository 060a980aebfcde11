"""Which frames of a stack follow each other in time."""

import math
import sys
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, repeat
from typing import Generic, NamedTuple, TypeVar

Item = TypeVar("Item")
TOO_FEW = "--temporal and --noise blotches need at least two frames"


class Around(NamedTuple, Generic[Item]):
    own: Item
    before: list[Item]
    """The nearest comes first, here and in `after`."""
    after: list[Item]


class TimeAxis(NamedTuple):
    stride: int = 1
    """How many frames later the same depth and channel come again."""
    length: int = sys.maxsize
    """After so many moments, another series begins."""

    @classmethod
    def among(cls, lengths: Sequence[int], names: Sequence[str] = ()) -> "TimeAxis":
        """Of axes from the slowest to the fastest: the one named for time, or the first that is not C."""
        names = [*(name.upper() for name in names), *[""] * len(lengths)]
        longer = [number for number, length in enumerate(lengths) if length > 1]
        if not longer:
            return cls()
        axis = min(longer, key=lambda n: (names[n] not in ("T", "TIME", "UTC"), names[n] in ("C", "CHANNEL")))
        return cls(math.prod(lengths[axis + 1 :]), lengths[axis])

    def windows(self, items: Iterable[Item], reach: int) -> Iterator[Around[Item]]:
        """Each item with up to `reach` others on each side. No more than those are held at a time."""
        held, span = deque[Item | None](), reach * self.stride
        held.extend(repeat(None, span))
        for number, item in enumerate(chain(items, repeat(None, span)), start=-span):
            held.append(item)
            if number >= 0:
                moment = number // self.stride % self.length
                steps = range(-1, -min(reach, moment) - 1, -1), range(1, min(reach + 1, self.length - moment))
                before, after = (
                    [other for step in side if (other := held[span + step * self.stride]) is not None]
                    for side in steps
                )
                if (own := held[span]) is not None:
                    yield Around(own, before, after)
                held.popleft()
