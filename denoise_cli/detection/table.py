"""The detector table. Help, validation, completion and the parametrised tests read it."""

from typing import NamedTuple


class Detector(NamedTuple):
    name: str
    summary: str
    function: str
    """In this package. It takes a `Scene` and a `Detection`, and returns `Findings`."""
    takes: tuple[str, ...] = ()
    """Its own options. Those that no row lists apply to all."""
    implied_by: tuple[str, ...] = ()
    """Options that choose this detector when none is named."""
    leaves_other_noise: bool = False
    """Whether finding little calls for a second look, which may name a better option."""


DEFAULT_DETECTOR = "auto"
DETECTORS = {
    detector.name: detector
    for detector in (
        Detector(
            DEFAULT_DETECTOR,
            "decides for each image, and changes nothing when unsure",
            "salt_pepper.detector:find_cautiously",
            leaves_other_noise=True,
        ),
        Detector(
            "salt-pepper",
            "exact black and white",
            "salt_pepper.detector:find",
            takes=("plain_amf",),
            implied_by=("plain_amf", "range", "max_window"),
            leaves_other_noise=True,
        ),
        Detector("random", "impulses of any value", "random_valued:find"),
        Detector("outliers", "hot and dead pixels over sensor noise", "outliers:find", takes=("threshold",)),
    )
}
