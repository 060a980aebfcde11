"""The gate: new weights ship only if they reach the scores that are stored beside the shipped ones.

python -m training.ship [PICTURES] stores the scores of the shipped weights. PyTorch is not needed.
"""

import argparse
import json
import shutil
import zlib
from collections.abc import Iterator
from pathlib import Path

from denoise_cli.detection.settings import WEIGHTS
from training.corpus import Picture, Pool, pictures_in
from training.models.table import MODELS
from training.score import Scores, Tried, scores, show
from training.simulate.basics import Random
from training.simulate.scenes import Mix, clean_picture

BUILT_IN = "built in"
BUILT_IN_MIXES = {"photos": Mix(0, 0, grey=0.2), "graphics": Mix(0, 1), "instruments": Mix(1, 0)}
"""Pictures that anybody can make from the repository, so that the gate always has scores to compare with."""
BUILT_IN_COUNT = 40
"""Of each mix. With fewer, one trial's luck would decide."""
LARGEST_LOSS_DB = 0.1
"""Of the lead. Less may turn away a sound run for its seed alone."""
LARGEST_RISE = 0.1
"""The same for a named detector, as a share of its loss."""
SAME_TRIALS_DB = 0.05
"""If the damaged pictures' own PSNR has moved by more, the simulators have changed since the scores."""


def picture_sets(held_out: list[Picture]) -> dict[str, list[Picture]]:
    """A corpus is known by a checksum of its pictures, since its scores hold for no other."""
    samples = pictures_in(Path(__file__).parent.parent / "sample_images")
    pool = Pool([picture for picture in samples if "noisy" not in picture.name])
    built_in = [
        Picture(field, f"{field} {number}", clean_picture(pool, mix, (192, 192), Random(place, number)))
        for place, (field, mix) in enumerate(BUILT_IN_MIXES.items())
        for number in range(BUILT_IN_COUNT)
    ]
    checksum = sum(zlib.crc32(picture.name.encode() + picture.pixels.tobytes()) for picture in held_out)
    return {BUILT_IN: built_in} | ({f"held out {checksum:x}": held_out} if held_out else {})


def shortfalls(new: Scores, stored: Scores) -> Iterator[str]:
    """Each test is written so that NaN fails it."""
    for row in sorted(new.keys() | stored.keys()):
        ours, theirs = new.get(row, {}), stored.get(row, {})
        if not (ours and theirs and abs(ours["before"] - theirs["before"]) <= SAME_TRIALS_DB):
            yield f"{row}: the stored scores are of other trials; run make record with the shipped weights"
            continue
        slack = {"changed": 0, "lead": LARGEST_LOSS_DB, "loss": LARGEST_RISE * theirs.get("loss", 0)}
        for measure in slack.keys() & theirs.keys():
            worse_by = (ours[measure] - theirs[measure]) * (-1 if measure == "lead" else 1)
            if not worse_by <= slack[measure]:
                yield f"{row}: {measure} is {ours[measure]:.3f}, against {theirs[measure]:.3f}"


def _scored(name: str, weights: Path, held_out: list[Picture]) -> dict[str, Scores]:
    found = {}
    for key, pictures in picture_sets(held_out).items():
        show(f"{weights}, {key}", table := scores(pictures, MODELS[name].cases, Tried({name: weights})))
        rows = sorted(table["all"].items())
        found[key] = {row: {measure: round(value, 4) for measure, value in of.items()} for row, of in rows}
    return found


def record(name: str, held_out: list[Picture], folder: Path = WEIGHTS) -> None:
    found = _scored(name, folder / f"{name}.npz", held_out)
    (folder / f"{name}.json").write_text(json.dumps(found, indent=1) + "\n", "utf-8")


def ship(name: str, new: Path, held_out: list[Picture], *, is_test_run: bool, folder: Path = WEIGHTS) -> int:
    """Returns the exit status. The shipped weights are not run, so the new ones may have any shape."""
    if not (record_file := folder / f"{name}.json").exists() and (folder / f"{name}.npz").exists():
        print(f"{record_file} is missing, so the shipped weights stay. Run make record.")
        return 1
    found = _scored(name, new, held_out)
    # A new network has nothing to beat.
    stored = json.loads(record_file.read_text("utf-8")) if record_file.exists() else found
    if found.keys() - stored.keys():
        print("No scores are stored for this corpus, so only the built-in pictures count. See make record.")
    compared = [key for key in found if key in stored or key == BUILT_IN]
    faults = [fault for key in compared for fault in shortfalls(found[key], stored.get(key, {}))]
    print(*faults, sep="\n")
    if faults or is_test_run:
        print(f"The shipped weights stay: {'these fall short' if faults else 'this was a test run'}.")
        return int(not is_test_run)
    shutil.copyfile(new, folder / f"{name}.partial").replace(folder / f"{name}.npz")
    record_file.write_text(json.dumps(found, indent=1) + "\n", "utf-8")
    print(f"Shipped to {folder}.")
    return 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, nargs="?")
    parser.add_argument("--model", action="append", choices=MODELS, help="the default is all")
    given = parser.parse_args()
    for model in given.model or MODELS:
        record(model, pictures_in(given.pictures, held_out=True) if given.pictures else [])
