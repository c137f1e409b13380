"""Where work runs, and where its results are kept meanwhile."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from msalign._tasks import Item, Outcome, Progress, checkpoint, run_tasks
from msalign.errors import InputError


@dataclass(frozen=True)
class Placement:
    client: Any = None
    cache: Path | None = None


_placement: ContextVar[Placement | None] = ContextVar("placement", default=None)


def placement() -> Placement:
    return _placement.get() or Placement()


@contextmanager
def computing(*, client: Any = None, cache: str | os.PathLike[str] | None = None) -> Iterator[None]:
    """Within this block, analyses use a cluster, a cache, or both. Their tables stay the same.

    Parameters
    ----------
    client
        A `dask.distributed` client or a scheduler's address, for the work on each run, protein or
        feature. The workers need this msalign, and the files at the same paths.
    cache
        A folder for each LC-MS run's results, by content and options. A repeated job resumes.
    """
    if cache is not None and Path(cache).is_file():
        raise InputError(f"The cache must be a folder, and {cache} is a file.")
    with ExitStack() as stack:
        if isinstance(client, str):
            client = stack.enter_context(_connect(client))
        token = _placement.set(Placement(client, None if cache is None else Path(cache).absolute()))
        stack.callback(_placement.reset, token)
        yield


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A cluster needs Dask. Run `pip install distributed`.") from None
    try:
        return Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}).") from None


def share_tasks(
    work: Callable[[Item], Outcome],
    items: Sequence[Item],
    *,
    stage: str,
    threads: int | None = None,
    progress: Progress | None = None,
) -> list[Outcome]:
    """As `run_tasks`, but on the cluster if there is one. `work` must return all that it does."""
    client = placement().client
    if client is None or not items:
        return run_tasks(work, items, stage=stage, threads=threads, progress=progress)
    import cloudpickle
    from distributed import KilledWorker

    # As a task, not as scattered data, so that the scheduler can make it again if a worker dies.
    shared = client.submit(_unpack, cloudpickle.dumps(work), pure=False)
    futures = client.map(
        _apply, [shared] * len(items), list(map(cloudpickle.dumps, items)), pure=False
    )
    try:
        while not client.nthreads():
            checkpoint()
            if progress is not None:
                progress("Waiting for the cluster's workers", 0, 1)
            time.sleep(0.1)
        pending = set(futures)
        while pending:
            checkpoint()
            if progress is not None:
                progress(stage, len(futures) - len(pending), len(futures))
            time.sleep(0.02)
            pending = {future for future in pending if not future.done()}
        return list(client.gather(futures))
    except KilledWorker:
        raise InputError(f"{stage} keeps stopping the workers. Give them more memory.") from None
    finally:
        client.cancel([*futures, shared])


def _unpack(packed: bytes) -> Any:
    import cloudpickle

    return cloudpickle.loads(packed)


def _apply(work: Callable[[Any], Outcome], item: bytes) -> Outcome:
    threadpool_limits(1)  # As in `run_tasks`, so that sums come out the same.
    return work(_unpack(item))
