"""The command spectra."""

from pathlib import Path
from typing import Any

import click

import msalign
from msalign.cli.common import PATH, analyse, output_option, threads_option


@click.command()
@click.argument("spectra", nargs=-1, type=PATH)
@output_option("msalign-spectra")
@click.option("--samples", type=PATH, help="A sample sheet, in place of the files or with them.")
@click.option("--group", metavar="COLUMN", help="Align each of its groups to its own shape.")
@click.option("--blank", "blanks", multiple=True, help="Blank spectra, to check the error rate.")
@click.option("--mz-range", nargs=2, type=float, metavar="LOW HIGH", help="Trim the spectra.")
@click.option("--resolution", type=float, help="m/z over peak width.  [default: measured]")
@click.option("--smoothing", type=float, help="Filter width, in peak widths.  [default: 0]")
@click.option("--baseline", type=click.Choice(["snip", "tophat", "none"]), help="[default: snip]")
@click.option(
    "--normalize", type=click.Choice(["none", "total", "median", "pqn"]), help="[default: none]"
)
@click.option(
    "--method",
    type=click.Choice(["auto", "peaks", "ims", "none"]),
    help="The quick warp, or Markov chain shifting after it.  [default: auto, the better]",
)
@click.option("--calibrant", "calibrants", multiple=True, type=float, help="A known m/z.")
@click.option("--snr", type=float, help="Least signal-to-noise in the mean.  [default: 5]")
@click.option("--fdr", type=float, help="For the regions of significance.  [default: 0.05]")
@click.option("--log", is_flag=True, help="Test log intensities.")
@click.option("--smoother", type=click.Choice(["median", "mean"]), help="[default: median]")
@click.option("--template", type=click.Choice(["pca", "lognormal"]), help="[default: pca]")
@click.option("--amplitude", type=click.Choice(["mixture", "fit"]), help="[default: mixture]")
@threads_option
def spectra(output: Path, **settings: Any) -> None:
    """Align MALDI or SELDI spectra and make a peak table.

    SPECTRA are two-column text, mzML or mzXML files, Bruker flex folders, or folders of those.
    """
    analyse(msalign.align_spectra, output, **settings)


COMMANDS = [spectra]
