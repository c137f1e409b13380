"""The commands features and variance."""

from pathlib import Path
from typing import Any

import click

import msalign
from msalign.cli.alignment import qc_option, run_options
from msalign.cli.common import PATH, analyse, output_option, scheduler_option, threads_option

normalize_option = click.option(
    "--normalize",
    type=click.Choice(["none", "total", "median", "pqn"]),
    help="Remove each sample's overall level.  [default: none]",
)
_PLAN_OPTIONS = (
    "fold_change", "biological_term", "biological_cv", "biological_variance", "blocked",
    "replicated", "replicates", "power", "alpha",
)  # fmt: skip


@click.command()
@output_option("msalign-features")
@run_options
@qc_option
@click.option("--align/--no-align", default=True, help="Align the runs first.  [default: align]")
@click.option("--group", metavar="COLUMN", help="The sheet's column for the presence filter.")
@click.option("--min-fraction", type=float, help="Share of a group with the peak.  [default: 0.3]")
@click.option("--min-quality", type=float, help="From 0 to 1; less is noise.  [default: 0.5]")
@click.option("--fill-gaps/--no-fill-gaps", default=True, help="Integrate where no peak was found.")
@normalize_option
@click.option("--match", type=PATH, help="Measure the features saved in this folder.")
@click.option("--window-s", type=float, help="Use fixed time windows, not elution peaks.")
@click.option("--rt-window-s", type=float, help="Time window of a feature.  [default: measured]")
@click.option("--intensity-weight", type=float, help="Weigh like sizes more.  [default: 0]")
def features(output: Path, **settings: Any) -> None:
    """Make a feature table from LC-MS runs."""
    analyse(msalign.find_features, output, **settings)


@click.command()
@click.argument("features", type=PATH)
@click.option("--samples", type=PATH, required=True, help="Sample sheet with the factors.")
@click.option("--model", required=True, help='Such as "~ group + (1|day) + (1|day:vial)".')
@output_option("msalign-variance")
@click.option("--transform", type=click.Choice(["log2", "log1p", "none"]), help="[default: log2]")
@normalize_option
@click.option("--columns", metavar="PATTERN", help='Sample columns, such as "Intensity {}".')
@click.option("--adjust-se/--no-adjust-se", default=True, help="Kenward-Roger errors, or plain.")
@click.option("--biological-term", metavar="TERM", help="Plan: the term between subjects.")
@click.option("--biological-cv", type=float, help="Plan: or their CV, such as 0.3.")
@click.option("--biological-variance", type=float, help="Plan: or their log2 variance.")
@click.option("--fold-change", type=float, help="Plan: the change to detect.  [default: 1.5]")
@click.option("--power", type=float, help="Plan: the share to find.  [default: 0.8]")
@click.option("--alpha", type=float, help="Plan: each test's level.  [default: 0.05]")
@click.option("--replicates", type=int, multiple=True, help="Plan: runs a subject. Repeatable.")
@click.option("--blocked", metavar="TERM", multiple=True, help="Plan: a term that cancels.")
@click.option("--replicated", metavar="TERM", multiple=True, help="Plan: a term that is repeated.")
@threads_option
@scheduler_option
def variance(output: Path, **settings: Any) -> None:
    """Split each feature's variance by source, test fixed effects, and plan a study.

    FEATURES is a CSV, TSV or xlsx table with a column for each sample, from any tool.
    """
    plan = {key: value for key in _PLAN_OPTIONS if (value := settings.pop(key)) not in (None, ())}
    analyse(msalign.variance_components, output, plan=plan or None, **settings)


COMMANDS = [features, variance]
