"""The `msalign` command. Its modules import the methods only when a command runs."""

import click

from msalign import __version__
from msalign.cli import analyses, conversions, general
from msalign.cli.common import Commands


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="msalign")
def main() -> None:
    """Align and analyse replicate mass-spectrometry data.

    Exit status: 0 done, 1 done with failed samples, 2 bad input, 3 no memory or cluster lost.
    """


for _module in (analyses, conversions, general):
    for _command in _module.CLICK_COMMANDS:
        main.add_command(_command)
