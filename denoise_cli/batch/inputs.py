"""From files, folders and globs to a list of inputs."""

import glob
import os
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from denoise_cli.batch.places import place_of
from denoise_cli.files.atomic import is_folder, is_pipe
from denoise_cli.files.camera_raw import is_raw_file
from denoise_cli.files.formats import FORMATS, Searched
from denoise_cli.files.names import format_of_file, format_of_name, split_name
from denoise_cli.jobs.job import Item

TAGS = ("noisy", "restored", "mask", "preview")
INFRARED_ENDING = re.compile(r"[-_. ](ir|infrared)$", re.IGNORECASE)
"""How scanning programs and people name the plane that goes with a scan."""


def tag_of(path: Path) -> str:
    """ "restored" for photo.restored.png."""
    return Path(split_name(path)[0]).suffix[1:]


def is_glob(word: str) -> bool:
    return any(sign in word for sign in "*?[") and not os.path.lexists(word)


def names_many(words: Sequence[str]) -> bool:
    """Whether the words ask for a batch, even one that turns out to hold a single file."""
    return len(words) > 1 or any(is_glob(word) or is_folder(word) for word in words)


def find_inputs(
    words: Sequence[str],
    recursive: bool,
    own_tags: Collection[str] = (),
    own_places: Collection[Path] = (),
    *,
    everything: bool = False,
    formats_stay: bool = False,
) -> list[Item]:
    """Files named outright are always taken. Searches pass over what this command writes and, unless they are
    for `everything`, over data files among pictures. If `formats_stay`, L.fit cannot clash with L.jpg."""
    avoided = {place_of(place) for place in own_places}
    items: dict[str, Item] = {}
    for word in words:
        found = list(_search(word, recursive, own_tags, avoided, everything, formats_stay))
        if not found:
            hint = "" if recursive or is_glob(word) else "; --recursive looks in its subfolders"
            found = [Item(Path(word), Path(word), fault=f"no images found{hint}")]
        for item in found:
            items.setdefault(os.path.abspath(item.source), item)  # noqa: PTH100
    return list(items.values())


def in_natural_order(items: list[Item]) -> list[Item]:
    """Folder by folder, and with 2 before 10."""

    def natural(path: Path) -> list[int | str]:
        return [int(part) if odd % 2 else part for odd, part in enumerate(re.split(r"([0-9]+)", str(path)))]

    return sorted(
        items, key=lambda item: (natural(item.name.parent), natural(item.source.parent), natural(item.source))
    )


def _search(
    word: str,
    recursive: bool,
    own_tags: Collection[str],
    avoided: set[str],
    everything: bool,
    formats_stay: bool,
) -> Iterator[Item]:
    path = Path(word)
    if is_glob(word):
        root, matches = _expanded(path, ending=os.sep * word.endswith(("/", os.sep)))
        candidates = [found for m in matches for found in (_walk(m, recursive) if is_folder(m) else [m])]
    elif word != "-" and is_folder(path):
        root, candidates = path, list(_walk(path, recursive))
    else:
        yield Item(path, Path(path.name))
        return
    # An output folder that is the searched folder, or holds it, hides nothing.
    top = place_of(root) + os.sep
    hidden = tuple(place + os.sep for place in avoided if not top.startswith(place + os.sep))
    images = {}
    for found in candidates:
        if isinstance(found, OSError):
            yield Item(Path(found.filename), Path(), fault=f"cannot read: {str(found.strerror).lower()}")
        elif hidden and (place_of(found) + os.sep).startswith(hidden):
            continue
        elif tag_of(found) not in own_tags and (name := _image_format(found)):
            # A pattern that spells out the suffix asks for that format.
            row = FORMATS[name]
            asked = (everything and not row.is_video) or (is_glob(word) and format_of_name(path) == name)
            asked |= formats_stay and row.stays and row.searched is Searched.UNLESS_A_TWIN
            images[found] = Searched.ALWAYS if asked else row.searched
    yield from (Item(found, found.relative_to(root)) for found in _wanted(images))


def _wanted(images: dict[Path, Searched]) -> list[Path]:
    stems = {_stem(path) for path, rule in images.items() if rule is Searched.ALWAYS}
    pictures = [
        path
        for path, rule in images.items()
        if rule is Searched.ALWAYS or (rule is Searched.UNLESS_A_TWIN and _stem(path) not in stems)
    ]
    return (
        pictures
        or [path for path, rule in images.items() if rule is not Searched.AS_A_LAST_RESORT]
        or list(images)
    )


def _image_format(path: Path) -> str | None:
    """By name or by content. A damaged photo.png is an input that fails, not a file to pass over."""
    if is_pipe(path):
        return None
    found, named = format_of_file(path), format_of_name(path)
    if found == "tiff" and is_raw_file(path):
        return None
    # Other programs use .fit and .fz too.
    return found or (None if path.suffix.lower() in (".fit", ".fz") else named)


def _expanded(pattern: Path, ending: str) -> tuple[Path, list[Path]]:
    """A glob's fixed part, and its matches. Brackets are part of a name wherever such a name exists."""
    root = next(parent for parent in pattern.parents if not is_glob(str(parent)))
    rest = str(pattern.relative_to(root)) + ending
    for wanted in (rest, rest.replace("[", "[[]")):
        if matches := glob.glob(wanted, root_dir=root, recursive=True):  # noqa: PTH207
            break
    return root, [root / match for match in sorted(matches)]


def _walk(folder: Path, recursive: bool) -> Iterator[Path | OSError]:
    errors: list[OSError] = []
    for parent, folders, files in os.walk(folder, onerror=errors.append):
        folders[:] = sorted(name for name in folders if recursive and not name.startswith("."))
        yield from (Path(parent, name) for name in sorted(files) if not name.startswith("."))
    yield from errors


def _stem(name: Path) -> Path:
    return name.with_name(split_name(name)[0])


def _bare(name: Path) -> Path:
    """Without the suffix and the tags that this tool adds."""
    name = _stem(name)
    while name.suffix[1:] in TAGS:
        name = name.with_suffix("")
    return name


class Partners:
    """The images in a folder, looked up by an input's relative name."""

    def __init__(self, folder: Path, recursive: bool, tag: str = "") -> None:
        self.folder = folder
        self.items = [item for item in find_inputs([str(folder)], recursive) if not item.fault]
        others = [item for item in find_inputs([str(folder)], recursive, everything=True) if not item.fault]
        self._exact = {item.name: item.source for item in others}
        self._tagged = {
            _bare(item.name): item.source for item in self.items if tag and tag_of(item.name) == tag
        }
        for item in self.items if tag == "infrared" else ():
            if INFRARED_ENDING.search(stem := _stem(item.name).name):
                self._tagged[item.name.with_name(INFRARED_ENDING.sub("", stem) or stem)] = item.source
        self._plain: dict[Path, list[Path]] = {}
        for item in self.items:
            self._plain.setdefault(_stem(item.name), []).append(item.source)

    def find(self, item: Item) -> Path | None:
        """The same name, or else the only one that differs just in suffix and tags."""
        similar = (self._plain.get(name, []) for name in (_bare(item.name), _stem(item.name)))
        guesses = [self._tagged.get(_bare(item.name)), self._exact.get(item.name)]
        guesses += [paths[0] for paths in similar if len(paths) == 1]
        # A tagged file that sits beside its original is not its own partner.
        others = (path for path in guesses if path and not (path == item.source and tag_of(path) in TAGS))
        return next(others, None)
