"""The constants that turn the classifier's odds into decisions. `make tune` refits them."""

from typing import NamedTuple


class Tuning(NamedTuple):
    most_from_context: float = 1.0
    """The rest of the frame may raise the log odds only this much, or an odd frame could lose its stars."""
    false_positive_cost: float = 3.0
    """Replacing a sample of the picture is this many times as bad as leaving one of a defect."""
    leniency: float = 1.2
    """The log odds that a defect needs fall by this much for each unit of threshold under the default."""
    screen_margin: float = 3.0
    """A candidate whose log odds in the screen fall short by more than this gets no closer look."""
    edge_sigmas: float = 2.0
    """A defect's neighbour that is nearer to the median than this is not worth asking about."""
