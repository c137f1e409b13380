"""The command silac."""

from pathlib import Path
from typing import Any

import click

import msalign
from msalign.cli.common import (
    PATH,
    analyse,
    assignments,
    cohort_options,
    output_option,
    seed_option,
    threads_option,
)


@click.command()
@click.argument("tables", nargs=-1, required=True, type=PATH)
@output_option("msalign-silac")
@click.option(
    "--method",
    type=click.Choice(["robust", "asr", "bootstrap", "model-bootstrap"]),
    help="[default: robust]",
)
@click.option(
    "--center/--no-center", " /--no-centre", default=True, help="Subtract the median ratio."
)
@click.option(
    "--channels",
    multiple=True,
    metavar="[NAME=]H/L",
    help="The ratio to take, such as M/L; with NAME, for that replicate.  [default: H/L]",
)
@click.option("--experiment", multiple=True, metavar="NAME", help="Use only this. Repeatable.")
@click.option(
    "--swap", multiple=True, metavar="NAME", help="A replicate with swapped labels, or auto."
)
@click.option(
    "--column", "columns", multiple=True, metavar="ROLE=NAME", help="Such as light=Area1."
)
@click.option("--shared", type=click.Choice(["razor", "drop", "keep"]), help="[default: razor]")
@click.option("--keep-contaminants", is_flag=True, help="Quantify contaminants too.")
@click.option("--covariate", "covariates", multiple=True, help="A column for model-bootstrap.")
@click.option(
    "--peptides", type=PATH, help="List of peptides to extract; TABLES are then raw runs."
)
@click.option("--label", "labels", multiple=True, help="A heavy label.  [default: Lys8, Arg10]")
@click.option("--rt-window-s", type=float, help="Search around each peptide.  [default: 60]")
@click.option("--tolerance-ppm", type=float, help="m/z scatter of an ion.  [default: measured]")
@click.option("--summary", type=click.Choice(["area", "apex"]), help="Of scans.  [default: area]")
@click.option("--reliability", type=click.Choice(["none", "normal", "t"]), help="Filter for scans.")
@click.option("--null", metavar="MODEL", help="Fit an empirical null, such as normal or auto.")
@click.option("--density", metavar="MODEL", help="And the full density, such as t-mixture.")
@click.option("--draws", type=int, help="First-level bootstrap draws.  [default: 200]")
@click.option("--inner-draws", type=int, help="Second-level draws.  [default: 50]")
@click.option(
    "--missing",
    type=click.Choice(["auto", "censored", "cases", "drop"]),
    help="The model for rows with one channel.  [default: auto]",
)
@click.option(
    "--combine",
    type=click.Choice(["hierarchical", "pool"]),
    help="Of replicates.  [default: hierarchical]",
)
@click.option("--chains", type=int, help="Of the replicate sampler.  [default: 4]")
@click.option("--sweeps", type=int, help="Kept from each chain.  [default: 500]")
@seed_option
@threads_option
@cohort_options
def silac(
    output: Path, channels: tuple[str, ...], columns: tuple[str, ...], **settings: Any
) -> None:
    """Estimate SILAC protein ratios, with intervals and false discovery rates.

    TABLES come from MaxQuant or Proteome Discoverer, or have the columns protein, peptide, and
    light and heavy or ratio.
    """
    one_pair = len(channels) == 1 and "=" not in channels[0]
    settings = {key: value for key, value in settings.items() if value != ()}
    settings["channels"] = channels[0] if one_pair else assignments(channels, "--channels")
    analyse(msalign.quantify_proteins, output, columns=assignments(columns, "--column"), **settings)


COMMANDS = [silac]
