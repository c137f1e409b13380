"""The command integrate."""

from pathlib import Path
from typing import Any

import click

import msalign
from msalign.cli.common import PATH, analyse, output_option, seed_option, threads_option


@click.command()
@click.argument("genes", type=PATH)
@click.argument("proteins", type=PATH)
@output_option("msalign-integrate")
@click.option("--mapping", type=PATH, help="A table of both spellings of the sample names.")
@click.option(
    "--samples-in", type=click.Choice(["auto", "columns", "rows"]), help="[default: auto]"
)
@click.option("--samples", type=PATH, help="A sample sheet, to colour the plots.")
@click.option("--group", metavar="COLUMN", help="Of that sheet.  [default: its first factor]")
@click.option("--zeros", type=click.Choice(["auto", "missing", "value"]), help="[default: auto]")
@click.option("--transform", type=click.Choice(["auto", "log2", "none"]), help="[default: auto]")
@click.option("--normalize", type=click.Choice(["auto", "median", "none"]), help="[default: auto]")
@click.option("--max-missing", type=float, help="Share of gaps in a feature.  [default: 0.5]")
@click.option("--low-variance", type=float, help="Share of features to drop.  [default: 0]")
@click.option("--scale", is_flag=True, help="Give every feature the same variance.")
@click.option("--pairs", "n_pairs", type=int, help="Pairs to find and test.  [default: 5]")
@click.option("--permutations", type=int, help="[default: 1000]")
@click.option("--bootstraps", type=int, help="[default: 200]")
@click.option("--gene-sets", multiple=True, type=PATH, help="A GMT or GAF file. Repeatable.")
@click.option("--ontology", type=PATH, help="An OBO file, to carry annotations up.")
@click.option("--top", type=float, help="Share of a pattern tested for sets.  [default: 0.05]")
@seed_option
@threads_option
def integrate(output: Path, **settings: Any) -> None:
    """Find the patterns that genes and proteins share across samples.

    GENES and PROTEINS are tables that name the same samples, in columns or in rows.
    """
    analyse(msalign.integrate, output, **settings)


COMMANDS = [integrate]
