"""Racing the solvers on one file."""

from dataclasses import dataclass

from denoise_cli.compare.race import COLUMNS, Race
from denoise_cli.files.formats import Reading
from denoise_cli.files.reader import ImageReader
from denoise_cli.jobs.job import Item, Progress, Report


@dataclass(frozen=True)
class Compare:
    race: Race
    reading: Reading

    def __call__(self, item: Item, threads: int, progress: Progress) -> Report:
        report = Report(columns=COLUMNS)
        with ImageReader(item.source, self.reading) as reader:
            for number, frame in enumerate(reader):
                name = f"{item.source}[{number}]" if reader.length > 1 else str(item.source)
                for run in self.race.run(name, frame.colour):
                    report.rows.append(run)
                    progress(len(report.rows) / (len(self.race) * reader.length))
        return report
