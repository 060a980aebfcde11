"""Help in which the options stand under headings."""

import click

from denoise_cli.detection.table import OPTIONS

SECTIONS = {
    "Output": "output format crf in_place skip_existing",
    "Detection": f"noise temporal only {' '.join(OPTIONS)} infrared "
    "missing keep mask common range bayer max_window",
    "Restoration": "paper model grain solver potential alpha weight tol max_iter",
    "Checking the result": "preview mask_out reference truth log csv plot",
    "Inputs and batches": "recursive dataset alpha_channel max_pixels jobs scheduler",
    "Messages": "json quiet verbose help",
}


class Sectioned(click.Command):
    """Options that no section lists are the command's own, and come first."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = (param for param in self.get_params(ctx) if isinstance(param, click.Option))
        records = {
            max(param.opts, key=len).strip("-").replace("-", "_"): record
            for param in options
            if (record := param.get_help_record(ctx))
        }
        sections = {
            title: [records.pop(name) for name in names.split() if name in records]
            for title, names in SECTIONS.items()
        }
        for title, rows in ({"Options": list(records.values())} | sections).items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows, col_max=24)
