"""Which files each input reads and writes. Every clash is found here, before any work."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from denoise_cli.batch.inputs import TAGS, Partners, find_inputs, names_many, tag_of
from denoise_cli.batch.places import place_of
from denoise_cli.errors import FileError, OptionError
from denoise_cli.files.atomic import STANDARD_STREAM, blamed_on, is_file, is_folder, is_pipe, is_stream
from denoise_cli.files.formats import ANY_OTHER, FORMATS, WIDEST_FORMAT, Reading
from denoise_cli.files.names import Run, format_of_file, format_of_name, natural_format, renamed
from denoise_cli.files.unread import refusal_of_file
from denoise_cli.jobs.job import Item, Target

SIDE_FILES = {"mask_out": "mask", "preview": "preview", "log": "log"}
"""The tag that each kind of side file gets when it goes into a folder."""


@dataclass(frozen=True)
class Request:
    inputs: Sequence[str]
    tag: str
    """Marks an output written beside its input."""
    output: str | None = None
    format: str | None = None
    in_place: bool = False
    recursive: bool = False
    side_files: Mapping[str, str | None] = field(default_factory=dict)
    beside: Mapping[str, str | None] = field(default_factory=dict)
    """Files or folders to read with each input."""
    datasets: bool = False
    """Whether a dataset was named, which asks for the files that have such things."""
    crf: int | None = None

    @property
    def many(self) -> bool:
        return names_many(self.inputs)

    @property
    def main(self) -> str:
        """The key of the main output."""
        return "mask_out" if self.tag == "mask" else "output"

    def is_folder(self, place: str | None) -> bool:
        return place is not None and (self.many or place.endswith(("/", os.sep)) or is_folder(place))


def plan(request: Request) -> list[Item]:
    if request.in_place and (request.output or request.format):
        raise OptionError("--in-place cannot go with -o or --format")
    if "-" in request.inputs and (request.many or request.in_place):
        raise OptionError("standard input (-) must be the only input, and has no place to be rewritten in")
    sides = {key: place for key, place in request.side_files.items() if place is not None}
    places = [place for place in (request.output, *sides.values()) if place is not None]
    for place in places:
        if not place:
            raise OptionError("an output's name is empty")
        named_as_file = place == "-" or format_of_name(Path(place)) or place.endswith(".csv")
        if request.many and named_as_file and not is_folder(place):
            raise OptionError(f"{place}: several inputs need a folder to write to, not one file")

    beside = {key: Path(place) for key, place in request.beside.items() if place is not None}
    own_tags = {request.tag, "mask", "preview"} | ({"restored"} if request.tag == "noisy" else set())
    own_places = [*map(Path, places), *beside.values()]
    # Previews and logs have one suffix whatever the input's, as all outputs have under --format.
    apart = not (request.format or sides.keys() - {"mask_out"})
    items = find_inputs(
        request.inputs,
        request.recursive,
        own_tags,
        own_places,
        everything=request.datasets,
        formats_stay=apart,
    )
    items = [part for item in _with_hints(items, request) for part in _pictures_apart(item, request)]
    items = [item if item.fault else replace(item, writes=_targets(item, request, sides)) for item in items]
    # The shell's *.png takes in the outputs of the last run.
    written = {place_of(target.path) for item in items for target in item.writes.values()}
    if not request.in_place:
        items = [
            i
            for i in items
            if not (request.many and tag_of(i.source) in own_tags and place_of(i.source) in written)
        ]
    tag = "" if request.is_folder(request.output) else request.tag
    items = [
        replace(item, run=Run(item.source.name, tag, len(items) == 1, request.in_place, request.crf))
        for item in items
    ]
    for key, path in beside.items():
        items = with_partners(items, key, path, request.recursive)
    if "infrared" in beside:
        items = _without_planes(items, beside["infrared"])
    _check_clashes(items, request)
    return items


def _pictures_apart(item: Item, request: Request) -> list[Item]:
    """A document that goes to a format of single pictures gives a file for each of its images."""
    is_asked = request.format not in (None, WIDEST_FORMAT) and (
        not request.output or request.is_folder(request.output)
    )
    if not is_asked or item.fault or not FORMATS[format_of_file(item.source) or ANY_OTHER].is_document:
        return [item]
    from denoise_cli.files.reader import ImageReader

    try:
        with ImageReader(item.source, Reading()) as reader:
            count, keys = reader.length, reader.about.pictures
    except FileError as error:
        return [replace(item, fault=error.cause)]
    names = (
        item.name.with_stem(f"{item.name.stem}-{n:0{max(len(str(count)), 3)}}") for n in range(1, count + 1)
    )
    return [replace(item, name=name, picture=key) for key, name in zip(keys, names, strict=True)]


def _without_planes(items: list[Item], place: Path) -> list[Item]:
    """Infrared planes may lie among their scans. Unlike a mask, each belongs to just one."""
    planes = {place_of(item.reads["infrared"]) for item in items if "infrared" in item.reads}
    scans = [item for item in items if place_of(item.source) not in planes] or items
    if len(scans) > 1 and not is_folder(place):
        raise OptionError(f"{place}: one infrared plane cannot serve several scans; name a folder of them")
    return scans


def _with_hints(items: list[Item], request: Request) -> list[Item]:
    """Faults that deserve better words than the reader or the writer would find."""
    last = items[-1].source
    if len(request.inputs) == 2 and not request.output and format_of_name(last) and not os.path.lexists(last):
        items[-1] = replace(
            items[-1], fault=items[-1].fault or f"cannot read: no such file; to write to it, use -o {last}"
        )
    if request.in_place:
        unwritable = (
            is_file(item.source) and not FORMATS[format_of_file(item.source) or ANY_OTHER].encoder
            for item in items
        )
        cause = "it is not an image in a format that can be written; use -o instead of --in-place"
        return [
            replace(item, fault=refusal_of_file(item.source) or cause) if bad else item
            for item, bad in zip(items, unwritable, strict=True)
        ]
    return items


def with_partners(items: list[Item], key: str, place: Path, recursive: bool) -> list[Item]:
    """One file serves every input; a folder holds one for each."""
    tag = {"reference": "", "infrared": "infrared"}.get(key, "mask")
    partners = Partners(place, recursive, tag) if is_folder(place) else None
    paired = []
    for item in items:
        partner = partners.find(item) if partners else place
        if partner and not (key == "infrared" and partners and place_of(partner) == place_of(item.source)):
            paired.append(replace(item, reads=item.reads | {key: partner}))
        else:
            paired.append(
                replace(
                    item,
                    fault=item.fault
                    or f"no {key}{' plane' * (key == 'infrared')} named {item.name} in {place}",
                )
            )
    return paired


def _mask_format(item: Item) -> str:
    row = FORMATS[natural_format(item.source)]
    return WIDEST_FORMAT if row.is_document or row.is_video else row.name


def _targets(item: Item, request: Request, sides: Mapping[str, str]) -> dict[str, Target]:
    targets = {request.main: _main_target(item, request)}
    for key, place in sides.items():
        name = "csv" if key == "log" else "png" if key == "preview" else _mask_format(item)
        if request.is_folder(place):
            targets[key] = Target(Path(place, renamed(item.name, name, SIDE_FILES[key])), name)
        else:
            targets[key] = Target(Path(place), name if key == "log" else _format_for(Path(place), None, name))
    if (
        "mask_out" in targets
        and (mask := FORMATS.get(targets["mask_out"].format))
        and not mask.holds.lossless
    ):
        raise OptionError(f"{targets['mask_out'].path}: {mask.name.upper()} would smear a mask; use .png")
    return targets


def _main_target(item: Item, request: Request) -> Target:
    if request.in_place:
        return Target(item.source, format_of_file(item.source) or "png")
    name = request.format or (natural_format(item.source) if request.main == "output" else _mask_format(item))
    piped = is_pipe(item.source)
    if request.output is None:
        if piped:
            return Target(STANDARD_STREAM, name if request.format else "")
        return Target(
            renamed(
                item.source if item.picture is None else item.source.with_name(item.name.name),
                name,
                request.tag,
            ),
            name,
        )
    if request.is_folder(request.output):
        return Target(Path(request.output, renamed(item.name, name)), name)
    output, asked = Path(request.output), request.format
    # A suffix that we do not know, such as .nc, asks for the format of an input that has it too.
    if (
        not (asked or format_of_name(output))
        and output.suffix
        and output.suffix.lower() == item.source.suffix.lower()
    ):
        own = format_of_file(item.source)
        asked = own if own and FORMATS[own].encoder else None
    return Target(output, _format_for(output, asked, "" if piped else name))


def _format_for(path: Path, asked: str | None, natural: str) -> str:
    by_name = format_of_name(path)
    if by_name and not FORMATS[by_name].encoder:
        raise OptionError(f"{path}: that format is only read; end the name with .png or .tif")
    if asked and by_name and asked != by_name:
        raise OptionError(f"{path}: the name says {by_name} but --format says {asked}")
    if not (asked or by_name or is_stream(path)):
        raise OptionError(
            f"{path}: cannot tell the format; end it with an image suffix such as .png, or / for a folder"
        )
    return asked or by_name or natural


def _check_clashes(items: list[Item], request: Request) -> None:
    read = {place_of(path) for item in items for path in (item.source, *item.reads.values())}
    writers: dict[str, Item] = {}
    for item in items:
        for key, (path, _) in item.writes.items():
            place = "-" if path == STANDARD_STREAM else place_of(path)
            if place != "-" and is_stream(path):
                continue
            if place in writers:
                who = (
                    "two options" if writers[place] is item else f"{writers[place].source} and {item.source}"
                )
                raise OptionError(f"{path}: {who} would both write it")
            if place in read and not (request.in_place and key == request.main):
                remedy = "pass --in-place instead of -o" if key == "output" else "choose another name"
                raise OptionError(f"{path}: that would overwrite an input; {remedy}")
            writers[place] = item


def make_folders(items: list[Item], request: Request) -> None:
    """Create the folders that were asked for as folders. A single file's folder must exist."""
    keys = [
        key
        for key, place in {**request.side_files, request.main: request.output}.items()
        if request.is_folder(place)
    ]
    for folder in {item.writes[key].path.parent for item in items if not item.fault for key in keys}:
        with blamed_on(folder, "create the folder"):
            folder.mkdir(parents=True, exist_ok=True)


def scoring_pairs(reference: Path, tests: Sequence[str], recursive: bool, datasets: bool) -> list[Item]:
    """Between folders, a reference with no test image fails too: a gate must not pass on missing files."""
    items = with_partners(
        find_inputs(tests, recursive, ("mask", "preview"), everything=datasets),
        "reference",
        reference,
        recursive,
    )
    if is_folder(reference) and len(tests) == 1 and is_folder(tests[0]) and items[0].source != Path(tests[0]):
        used = {item.reads.get("reference") for item in items}
        unused = (
            item
            for item in find_inputs([str(reference)], recursive, TAGS, [Path(tests[0])])
            if item.source not in used
        )
        items += [
            replace(item, fault=item.fault or f"nothing named {item.name} in {tests[0]}") for item in unused
        ]
    return items


def one_for_all(request: Request) -> tuple[Request, Item]:
    """All the inputs as one item with one output, and the request that stands for that."""
    items = find_inputs(
        request.inputs,
        request.recursive,
        {"mask", "preview", "restored"},
        [Path(p) for p in (request.output, *request.beside.values()) if p],
        everything=request.datasets,
    )
    if faulty := next((item for item in items if item.fault), None):
        return request, faulty
    first, *rest = items
    output = request.output
    if request.many and (output is None or output.endswith(("/", os.sep)) or is_folder(output)):
        output = str(Path(output or first.source.parent, f"common.{request.tag}.png"))
    single = replace(request, inputs=[str(first.source)], output=output)
    [item] = plan(single)
    _check_clashes([item, *rest], single)
    return single, replace(item, companions=tuple(other.source for other in rest))
