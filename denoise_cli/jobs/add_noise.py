"""Corrupting one file."""

import hashlib
import os
from dataclasses import dataclass, replace

import numpy as np

from denoise_cli.files.formats import Reading
from denoise_cli.image.corruption import Corruption
from denoise_cli.image.noise import corrupt
from denoise_cli.image.planes import whole_pixels
from denoise_cli.jobs.job import Item, Progress, Report
from denoise_cli.jobs.open_files import OpenFiles, stack_range


@dataclass(frozen=True)
class AddNoise:
    options: Corruption
    seed: int
    by_name: bool
    """Whether each file's name enters its seed, so that files differ yet do not depend on their order."""
    reading: Reading

    def __call__(self, item: Item, threads: int, progress: Progress) -> Report:
        name = int.from_bytes(hashlib.sha256(os.fsencode(item.name.as_posix())).digest())
        random = np.random.default_rng([self.seed, name] if self.by_name else self.seed)
        changed = samples = 0
        with OpenFiles(item, self.reading, threads) as files:
            options = replace(self.options, range=self.options.range or stack_range(files.source))
            for number, (frame, *_) in enumerate(files.steps(), start=1):
                salt_ratio = 1 - options.salt_ratio if frame.inverted else options.salt_ratio
                noisy = corrupt(
                    frame.colour, replace(options, salt_ratio=salt_ratio), random, frame.protected
                )
                to_palette = files.keeps_to_palette(frame, may_outgrow=True)
                hit = (noisy != frame.colour) & (noisy == noisy)
                hit = whole_pixels(hit, frame.protected) if to_palette else hit
                stored = files.add_output(frame, noisy, hit, to_palette=to_palette)
                mask = (stored != frame.colour) & (stored == stored)
                files.add_mask(mask)
                changed, samples = changed + int(np.count_nonzero(mask)), samples + mask.size
                progress(number / files.source.length)
            files.report.facts = {"noisy": changed, "density": changed / samples, "seed": self.seed}
            return files.commit(changed=bool(changed))
