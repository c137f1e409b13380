"""Work on a Dask cluster, when `msalign.computing` has named one."""

import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any

from threadpoolctl import threadpool_limits

from msalign._placement import placement
from msalign.errors import ClusterLost, InputError
from msalign.execution.threads import Item, Outcome, Progress, checkpoint, run_tasks

_WORKER_POLL_S = 0.1
_RESULT_POLL_S = 0.02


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
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    lost_touch = CommClosedError, ConnectionError, CancelledError
    placement().used.add("client")
    try:
        return _on_cluster(client, work, items, stage, progress)
    except KilledWorker:
        raise InputError(f"{stage} keeps stopping the workers. Give them more memory.") from None
    except Exception as error:
        if client.status == "running" and not isinstance(error, lost_touch):
            raise
        raise _lost() from None


def _on_cluster(
    client: Any,
    work: Callable[[Item], Outcome],
    items: Sequence[Item],
    stage: str,
    progress: Progress | None,
) -> list[Outcome]:
    import cloudpickle

    def pause(doing: str, done: int, total: int, seconds: float) -> None:
        checkpoint()
        if client.status != "running":
            raise _lost()
        if progress is not None:
            progress(doing, done, total)
        time.sleep(seconds)

    # As a task, not as scattered data, so that the scheduler can make it again if a worker dies.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        shared = client.submit(_unpack, cloudpickle.dumps(work), pure=False)
    futures = client.map(
        _apply, [shared] * len(items), list(map(cloudpickle.dumps, items)), pure=False
    )
    try:
        while not client.nthreads():
            pause("Waiting for the cluster's workers", 0, 1, _WORKER_POLL_S)
        pending = set(futures)
        while pending:
            pause(stage, len(futures) - len(pending), len(futures), _RESULT_POLL_S)
            pending = {future for future in pending if not future.done()}
        if any(future.cancelled() for future in futures):
            raise _lost()
        return list(client.gather(futures))
    finally:
        if client.status == "running":
            client.cancel([*futures, shared])


def _lost() -> ClusterLost:
    return ClusterLost(
        "The Dask scheduler was lost. Start it again, and repeat the job: what is in the cache is "
        "not done twice."
    )


def _unpack(packed: bytes) -> Any:
    import cloudpickle

    return cloudpickle.loads(packed)


def _apply(work: Callable[[Any], Outcome], item: bytes) -> Outcome:
    threadpool_limits(1)  # As in `run_tasks`, so that sums come out the same.
    return work(_unpack(item))
