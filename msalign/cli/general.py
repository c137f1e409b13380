"""Commands that belong to no one analysis."""

import json
import subprocess
import sys
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

import click

import msalign
from msalign.cli.alignment import time_unit_option
from msalign.cli.common import PATH, analyse, announce, output_option, progress_bar, threads_option
from msalign.errors import InputError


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


@click.command()
@click.argument("workflow", type=PATH)
@output_option("msalign-results")
@threads_option
def run(workflow: Path, output: Path, threads: int | None) -> None:
    """Replay an analysis that a guide saved."""
    saved = msalign.Workflow.load(workflow)
    analyse(saved.run, output, dict(saved.save_options), threads=threads)


@click.command()
@click.argument("folder", type=PATH, default="msalign-notebooks")
@click.option("--open/--no-open", "launch", default=True, help="Start JupyterLab.  [default: open]")
def notebooks(folder: Path, launch: bool) -> None:
    """Copy the guided notebooks to FOLDER and open them in JupyterLab.

    Notebooks that are already there are kept as they are.
    """
    from msalign.io.files import atomic_write

    shipped = [
        file for file in files("msalign.notebooks").iterdir() if file.name.endswith(".ipynb")
    ]
    new = [file for file in shipped if not (folder / file.name).exists()]
    for file in new:
        with atomic_write(folder / file.name) as stream:
            stream.write(file.read_bytes())
    click.echo(f"{folder}: copied {len(new)} notebooks, kept {len(shipped) - len(new)}.")
    if not launch:
        return
    if find_spec("jupyterlab") is None:
        raise InputError("JupyterLab is not installed. Run `pip install jupyterlab`, then retry.")
    sys.exit(subprocess.call([sys.executable, "-m", "jupyterlab", "start.ipynb"], cwd=folder))


COMMANDS = [demo, info, run, notebooks]
