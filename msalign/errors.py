"""The errors that msalign raises on purpose. Each message gives the cause and the remedy."""

from __future__ import annotations

from os import PathLike, fspath


class MsalignError(Exception):
    """Base of every error that is about the input, not about a fault in msalign.

    Catch it to carry on past a bad sample without hiding other errors.

    Examples
    --------
    >>> import msalign
    >>> try:
    ...     run = msalign.read_run("absent.mzML")
    ... except msalign.MsalignError as error:
    ...     print(error)
    absent.mzML: there is no such file. Check the name and the folder.
    """


class InputError(MsalignError, ValueError):
    """Data or an option cannot be used as given. It is also a `ValueError`.

    Examples
    --------
    >>> import msalign
    >>> try:
    ...     msalign.Spectrum([1002.0, 1001.0], [5.0, 7.0])
    ... except msalign.InputError as error:
    ...     print(error)
    m/z must rise strictly. Spectrum.from_points sorts it.
    """


class FileError(MsalignError):
    """A file cannot be read or written.

    Attributes
    ----------
    path
        The name of the file.
    problem
        The cause and the remedy, without the file's name.

    Examples
    --------
    >>> import msalign
    >>> try:
    ...     msalign.read_run("absent.mzML")
    ... except msalign.FileError as error:
    ...     print(error.path)
    ...     print(error.problem)
    absent.mzML
    there is no such file. Check the name and the folder.
    """

    def __init__(self, path: str | PathLike[str], problem: str) -> None:
        super().__init__(fspath(path), problem)
        self.path = fspath(path)
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.path}: {self.problem}"


class Cancelled(MsalignError):
    """Raised by a ``progress`` callback to stop the work that called it.

    Examples
    --------
    >>> import msalign
    >>> def stop_at_once(stage, done, total):
    ...     raise msalign.Cancelled
    >>> try:
    ...     msalign.align_runs(["a.mzML", "b.mzML"], progress=stop_at_once)
    ... except msalign.Cancelled:
    ...     print("stopped")
    stopped
    """


class ClusterLost(MsalignError):
    """The Dask scheduler went away during a job."""
