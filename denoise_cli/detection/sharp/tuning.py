"""The constants that turn the classifier's odds into decisions. `make tune` refits them."""

from typing import NamedTuple


class Tuning(NamedTuple):
    most_from_context: float = 1.0
    """The rest of the frame may raise the log odds only this much, or an odd frame could lose its stars."""
    false_positive_cost: float = 4.5
    """Replacing a sample of the picture is this many times as bad as leaving one of a defect."""
    lone_gain: float = 6.5
    """Added to the log odds of one or two samples that tower over all around them. More takes sharp stars."""
    faint_gain: float = 2.9
    """Added to the log odds of a faint peak. Little is lost if that is picture."""
    edge_gain: float = 1.1
    """The same for a sample beside a defect."""
    crowd_weight: float = 3.0
    """What all log odds gain for each factor of e by which a frame's defects outnumber its other peaks."""
    unlike_odds: float = 6.0
    """A peak whose log odds are this far below zero is not counted there, since it is plainly a star."""
    unseen_peaks: float = 2.0
    """So many of each are added to those counts, so that one or two prove nothing."""
    most_from_crowd: float = 4.5
    """More loses the few sharp stars of a frame that has many defects."""
    hits_share: float = 0.45
    """Cosmic rays get only this share of that gain, since they are sought among stars."""
    leniency: float = 1.2
    """The log odds that a defect needs fall by this much for each unit of threshold under the default."""
    screen_margin: float = 2.6
    """A candidate whose log odds in the screen fall short by more than this gets no closer look."""
    edge_sigmas: float = 2.0
    """A defect's neighbour that is nearer to the median than this is not worth asking about."""
