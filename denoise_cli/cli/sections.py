"""Help in which the options stand under headings."""

import click

SECTIONS = {
    "Output": "output format in-place skip-existing",
    "Detection": "noise only size threshold missing keep mask common range bayer plain-amf max-window",
    "Restoration": "paper model solver potential alpha weight tol max-iter",
    "Checking the result": "preview mask-out reference truth log csv plot",
    "Inputs and batches": "recursive dataset alpha-channel max-pixels jobs scheduler",
    "Messages": "json quiet verbose help",
}


class Sectioned(click.Command):
    """Options that no section lists are the command's own, and come first."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = (param for param in self.get_params(ctx) if isinstance(param, click.Option))
        records = {
            max(param.opts, key=len).strip("-"): record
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
