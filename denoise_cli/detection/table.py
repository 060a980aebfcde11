"""The detector table. Help, validation, completion and the parametrised tests read it."""

from typing import NamedTuple


class Detector(NamedTuple):
    name: str
    summary: str
    function: str
    """In this package. It takes a `Scene` and a `Detection`, and returns `Findings`."""
    takes: tuple[str, ...] = ()
    """Its own options. Those that no row lists apply to all."""
    reads: tuple[str, ...] = ()
    """Options that any detector accepts, but that have an effect on this one."""
    implied_by: tuple[str, ...] = ()
    """Options that choose this detector when none is named."""
    second_look: str = ""
    """In this package, if finding little calls for a look at what else is there."""
    takes_stars: bool = False
    """Whether it looks for sharp peaks, and so may take real signal for defects."""
    goes_first: bool = False
    """Whether its defects would hide others. Any other detector then sees the image without them."""
    stays_put: bool = False
    """Whether it finds a sensor's own defects, and so serves `detect --common`."""


DEFAULT_DETECTOR = "auto"
DETECTORS = {
    detector.name: detector
    for detector in (
        Detector(
            DEFAULT_DETECTOR,
            "decides for each image, and changes nothing when unsure",
            "auto.detector:find",
            reads=("max_window",),
        ),
        Detector(
            "salt-pepper",
            "exact black and white",
            "salt_pepper.detector:find",
            takes=("plain_amf",),
            reads=("max_window",),
            implied_by=("plain_amf", "range", "max_window", "paper"),
            second_look="auto.detector:look",
        ),
        Detector("random", "impulses of any value, and smeared ones", "learned.detector:find"),
        Detector(
            "outliers",
            "hot and dead pixels, gamma spots and dust",
            "outliers.detector:find",
            ("threshold", "size"),
            takes_stars=True,
            stays_put=True,
        ),
        Detector("cosmic", "cosmic rays", "cosmic:find", ("threshold",), takes_stars=True),
        Detector(
            "lines",
            "dead, stuck or offset rows and columns",
            "lines.detector:find",
            ("threshold",),
            goes_first=True,
            stays_put=True,
        ),
    )
}
