"""The constants that trade bad lines found against real ones taken. `make tune` refits them."""

from typing import NamedTuple


class Tuning(NamedTuple):
    abruptness: float = 4.0
    """A single row's height, in its shoulders. Less takes sharp spectral lines."""
    wide_abruptness: float = 15.0
    """The same for several rows. The image of a slit is as wide, and nearly as square."""
    agreeing_share: float = 0.25
    """A part of a row agrees if it shows this share of the whole row's offset."""
    wrong_share: float = 0.35
    """A row has the wrong response if this share of its segments stand out, and some in each third of it."""
    dropout_abruptness: float = 2.5
    """For a part of a row. It is less, since the ends are evidence too."""
    end_share: float = 0.6
    """A dropout starts and stops abruptly, by this share of its height. A wire in a picture fades."""
    most_alike: float = 0.25
    """If more of the samples beside a stuck row have its value, that value is the picture's own."""
    stuck_abruptness: float = 3.0
    """A stuck band's height, in its shoulders. The clipped top of a bright line has less."""
    black_share: float = 0.2
    """Rows with less than this share of their neighbours' level hold no signal."""
    live_scatter: float = 1.5
    """An offset line follows its neighbours within this many times their own scatter."""
