"""The `msalign` command. Its modules import the methods only when a command runs."""

import click

from msalign import __version__
from msalign.cli import alignment, features, general, integrate, silac, spectra
from msalign.cli.common import Commands


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="msalign")
def main() -> None:
    """Align and analyse replicate mass-spectrometry data.

    Exit status: 0 done, 1 done with failed samples, 2 bad input.
    """


for _module in (general, alignment, features, spectra, silac, integrate):
    for _command in _module.COMMANDS:
        main.add_command(_command)
