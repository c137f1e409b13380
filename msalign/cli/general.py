"""Commands that belong to no one analysis."""

import json
from pathlib import Path

import click

import msalign
from msalign.cli.alignment import time_unit_option
from msalign.cli.common import PATH, announce, output_option, progress_bar


@click.command()
@output_option("msalign-demo")
def demo(output: Path) -> None:
    """Run every workflow on simulated files."""
    from msalign.workflows.demo import analyses
    from msalign.workflows.saving import check_writable

    check_writable(output)
    with progress_bar() as progress:
        saved = [
            (result, result.save(output / result._COMMAND))
            for result in analyses(output / "data", progress)
        ]
    for result, folder in saved:
        click.secho(f"\nmsalign {result._COMMAND}", bold=True)
        announce(result, folder)


@click.command()
@click.argument("file", type=PATH)
@time_unit_option
def info(file: Path, time_unit: str | None) -> None:
    """Print what a run file holds, as JSON."""
    click.echo(json.dumps(msalign.file_info(file, time_unit=time_unit).to_dict(), indent=2))


COMMANDS = [demo, info]
