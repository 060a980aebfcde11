"""The detector table. Flags, help, checks, advice, completion and the parametrised tests follow from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from denoise_cli.detection.settings import Detection
from denoise_cli.errors import require_count, require_positive

Value = TypeVar("Value")


@dataclass(frozen=True)
class Option(Generic[Value]):
    """One that only some detectors take. Its flag has the type of its default."""

    name: str
    default: Value
    help: str
    metavar: str = ""
    check: Callable[[str, Value], None] = lambda name, value: None

    def of(self, settings: Detection) -> Value:
        value: Value = settings.own.get(self.name, self.default)
        return value


class Remedy(NamedTuple):
    seen: str
    """What `auto` calls the damage."""
    words: str
    variants: tuple[Mapping[str, Any], ...] = ({},)
    """The detector's options to try, the gentlest first."""
    on_tiles: Mapping[str, Any] = {}
    """Further options for a trial on a part of the frame. The advice does not name them."""
    is_one_sided: bool = False
    """Whether the damage is usually all bright or all dark."""
    is_general: bool = False
    """Whether it takes almost anything small. A particular remedy that does as well is then preferred."""
    otherwise: str = ""
    """What ends the advice, if another detector may suit better."""


class Detector(NamedTuple):
    name: str
    summary: str
    function: str
    """In this package. It takes a `Scene` and a `Detection`, and returns `Findings`."""
    options: tuple[Option[Any], ...] = ()
    remedies: tuple[Remedy, ...] = ()
    """When to try it."""
    reads: tuple[str, ...] = ()
    """Options that any detector accepts, but that have an effect on this one."""
    implied_by: tuple[str, ...] = ()
    """Options that choose this detector when none is named."""
    may_flag_stars: bool = False
    """Whether it looks for sharp peaks, and so may take real signal for defects."""
    may_flag_scenery: bool = False
    """Whether it may take small things for defects. In a sequence, what moves with the scene is spared."""
    needs_neighbours: bool = False
    """Whether it compares frames. It then runs after the others, on what they have restored."""
    runs_first: bool = False
    """Whether its defects would hide others. Any other detector then sees the image without them."""
    finds_fixed_pattern: bool = False
    """Whether it finds a sensor's own defects, and so serves `detect --common`."""
    is_for_film: bool = False
    """Whether its repairs get grain by default."""
    chooses: bool = False
    """Whether it only looks, and `choice.py` then puts other detectors in its place."""

    @property
    def takes(self) -> tuple[str, ...]:
        return tuple(option.name for option in self.options)


THRESHOLD = Option(
    "threshold",
    5.0,
    "higher flags less. Except for dust and blotches, it is in local standard deviations. [default: 5]",
    "K",
    require_positive,
)
SIZE = Option(
    "size",
    0,
    "the widest defect, soft or sharp. [default: 3 and sharp only for outliers, any for dust]",
    "N",
    partial(require_count, least=1, most=99),
)
PLAIN_AMF = Option(
    "plain_amf",
    False,
    "use the papers' adaptive median filter as it is, which also flags true black and white.",
)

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
            "any",
            "the picture is damaged: chooses among all the others, and says how",
            "auto.detector:survey",
            reads=("max_window",),
            chooses=True,
        ),
        Detector(
            "salt-pepper",
            "exact black and white",
            "auto.detector:find_exact",
            (PLAIN_AMF,),
            (Remedy("exact impulses", "some black or white samples may be noise, but may be picture"),),
            reads=("max_window",),
            implied_by=("plain_amf", "range", "max_window", "paper"),
        ),
        Detector(
            "random",
            "impulses of any value, and smeared ones",
            "learned.detector:find",
            remedies=(
                Remedy(
                    "inexact impulses",
                    "it may hold impulses that are smeared, or not black and white",
                    is_general=True,
                ),
            ),
        ),
        Detector(
            "outliers",
            "hot and dead pixels, gamma spots and specks on pages",
            "outliers.detector:find",
            (THRESHOLD, SIZE),
            (
                Remedy("hot pixels", "it has hot or dead pixels"),
                Remedy(
                    "spots",
                    "it has spots or specks",
                    tuple({SIZE.name: size} for size in (3, 5, 7, 9, 13)),
                    is_one_sided=True,
                ),
            ),
            may_flag_stars=True,
            may_flag_scenery=True,
            finds_fixed_pattern=True,
        ),
        Detector(
            "cosmic",
            "cosmic rays",
            "cosmic:find",
            (THRESHOLD,),
            (Remedy("tracks", "it has tracks like those of cosmic rays"),),
            may_flag_stars=True,
            may_flag_scenery=True,
        ),
        Detector(
            "dust",
            "dust, hairs, scratches and cracks on scanned film and prints",
            "dust.detector:find",
            (THRESHOLD, SIZE),
            # The worst tiles look dirtier than their frame, and would be judged more readily.
            (
                Remedy(
                    "dust",
                    "it has dust or scratches",
                    is_general=True,
                    otherwise="; round spots also go with --noise outliers --size 9",
                    on_tiles={THRESHOLD.name: 8.0},
                    is_one_sided=True,
                ),
            ),
            may_flag_scenery=True,
            is_for_film=True,
        ),
        Detector(
            "infrared",
            "the same, from the scan's infrared plane",
            "infrared:find",
            (THRESHOLD,),
            reads=("infrared",),
            is_for_film=True,
        ),
        Detector(
            "blotches",
            "dirt and dropouts that last one frame of a sequence",
            "blotches.detector:find",
            (THRESHOLD,),
            needs_neighbours=True,
            is_for_film=True,
        ),
        Detector(
            "lines",
            "dead, stuck or offset rows and columns",
            "lines.detector:find",
            (THRESHOLD,),
            (Remedy("lines", "it has dead or offset rows or columns"),),
            runs_first=True,
            finds_fixed_pattern=True,
        ),
    )
}
OPTIONS = {option.name: option for detector in DETECTORS.values() for option in detector.options}
INFRARED_READERS = tuple(name for name, row in DETECTORS.items() if "infrared" in row.reads)
REMEDIES = {
    remedy.seen: (detector, remedy) for detector in DETECTORS.values() for remedy in detector.remedies
}
COMPARERS = tuple(name for name, row in DETECTORS.items() if row.needs_neighbours)


def is_on_film(noise: str | None) -> bool:
    """For the kinds of noise that were found, joined by commas."""
    return any(name in DETECTORS and DETECTORS[name].is_for_film for name in (noise or "").split(","))
