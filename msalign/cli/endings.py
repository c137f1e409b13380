"""Each way in which a command can end early, as one message and an exit status."""

import errno
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import click

from msalign.errors import ClusterLost, MsalignError

_BAD_INPUT, _NO_RESOURCES = 2, 3
_BY_SIGNAL = 128  # Plus the signal's number, as shells have it.
_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
# What Python and the system's loader say when they cannot get memory.
_LACK_OF_MEMORY = (
    "can't start new thread",
    "failed to map segment",
    "Cannot allocate memory",
    "without setting an exception",
)
_CLEANING_S = 60


class _Stopped(KeyboardInterrupt):
    """It unwinds as Ctrl-C does, so that tasks stop and drafts are removed."""


@contextmanager
def clean_endings(context: click.Context) -> Iterator[None]:
    try:
        with _stopping_on_signals():
            yield
    except _Stopped as stop:
        name = signal.Signals(stop.args[0]).name
        click.echo(f"Stopped by {name}. Give the command again to resume.", err=True)
        context.exit(_BY_SIGNAL + stop.args[0])
    except KeyboardInterrupt:
        click.echo("Interrupted.", err=True)
        context.exit(_BY_SIGNAL + signal.SIGINT)
    except MsalignError as error:
        click.echo(f"Error: {error}", err=True)
        context.exit(_NO_RESOURCES if isinstance(error, ClusterLost) else _BAD_INPUT)
    except Exception as error:
        if not _is_lack_of_memory(error):
            raise
        click.echo(
            "Error: there is not enough memory. Give the job more, or use fewer --threads. "
            "The same command then resumes.",
            err=True,
        )
        context.exit(_NO_RESOURCES)


def _is_lack_of_memory(error: BaseException | None) -> bool:
    if error is None:
        return False
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    is_told = any(words in str(error) for words in _LACK_OF_MEMORY)
    return is_told or _is_lack_of_memory(error.__cause__ or error.__context__)


@contextmanager
def _stopping_on_signals() -> Iterator[None]:
    """A signal that is ignored, as under nohup, stays so."""

    def stop(number: int, _frame: object) -> None:
        signal.signal(number, signal.SIG_IGN)  # A second one must not cut the cleaning short.
        if hasattr(signal, "alarm"):
            signal.alarm(_CLEANING_S)  # It ends a process whose cleaning hangs.
        raise _Stopped(number)

    is_main = threading.current_thread() is threading.main_thread()
    taken = [one for one in _STOP_SIGNALS if is_main and signal.getsignal(one) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
