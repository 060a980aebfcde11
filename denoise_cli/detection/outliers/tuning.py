"""The constants that tell spots from picture, and from type. `make tune` refits them."""

from typing import NamedTuple


class Tuning(NamedTuple):
    width_level: float = 0.5
    """A spot's width is measured at this share of its peak."""
    clearance: float = 0.3
    """A spot's peak must clear all that borders it by this share. Less takes corners and pieces of lines."""
    longest_clump: float = 3.2
    """Spots that touch make a clump up to this many times as long as it is thick. More is a line."""
    fullest_clump: float = 0.85
    """A clump fills at most this share of its bounding box. A dash fills it all."""
    skirt_errors: float = 2.5
    """A ring joins a spot if its mean leans that way by this many standard errors."""
    ring_agreeing: float = 0.55
    """The share of a ring that must lean that way. One large deviation is something else."""
    core_height: float = 7.0
    """A hot photosite's halo shows only if it stands out this many times as far as anything around it."""
    halo_scatters: float = 1.5
    """A ring around it belongs to the halo if its colour is off by this many times the picture's scatter."""
    ink_share: float = 0.3
    """A sample is ink if it is this far from the paper, as a share of the darker ink's distance."""
    slenderness: float = 2.2
    """A letter is at least this many times as high as its strokes are thick. A speck is as thick as high."""
    like_heights: float = 2.2
    """Neighbours in a word differ in height by at most this factor."""
    baseline_slack: float = 0.2
    """Their feet or their heads are level, within this share of their height."""
    typeset_share: float = 0.3
    """If this share of the slender marks are in words, the picture is a page."""
    lone_letter: float = 0.6
    """There, any slender mark with this share of the usual height is a letter too."""
    dot_reach: float = 1.7
    """A dot or an accent lies within this many times its own size of a letter."""
    farthest_dot: float = 0.5
    """And within this share of the usual height. Further out is the space between the lines."""
    heavy_dot: float = 0.65
    """A mark of this share of the strokes' thickness is as heavy as they are."""
    punctuation_reach: float = 1.8
    """Along the line, such a mark may stand this many times its size away."""
    leader_gap: float = 6.0
    """The dots of a leader lie at most this many times their size apart."""
    on_type_share: float = 0.3
    """A spot with this share of its pixels on type is a part of it."""
