"""Runs the cells of several experiments on an executor, each cell once."""

import itertools
import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from controller.evaluation.paper.cells import Cell, NamedPolicy, run_cell
from controller.evaluation.trials import Outcomes, first_trial

_TRIALS_A_TASK = 10  # long beside sending a task, and short enough for Ctrl-C to wait for
_MOST_TASKS_A_CELL = 1_000  # all are submitted at once, and each takes memory


def run_plans(
    plans: Mapping[str, Sequence[Cell]],
    trials: int,
    seed: int,
    executor: Executor,
    progress: Callable[[float], None],
) -> Generator[tuple[str, dict[Cell, Outcomes]], None, None]:
    """Yield each plan's name and samples, in order. Closing the generator cancels what has not started.

    A trial depends only on its number, and chunks are joined in order, so no executor can change a result.
    """
    last_user = {cell: name for name, cells in plans.items() for cell in cells}
    pending: dict[Cell, list[Future[NDArray[np.float32]]]] = {cell: [] for cell in last_user}
    kept: dict[Cell, Outcomes] = {}
    first = first_trial(seed)
    try:
        for cell, futures in pending.items():
            count = min(trials, cell.max_trials or trials)
            size = max(_TRIALS_A_TASK, count // _MOST_TASKS_A_CELL)
            for start in range(0, count, size):
                futures.append(executor.submit(run_cell, cell, first + start, min(size, count - start)))
        total, done = sum(map(len, pending.values())), 0
        for name, cells in plans.items():
            for cell in filter(pending.__contains__, cells):
                chunks = []
                for future in pending[cell]:
                    chunks.append(future.result())
                    done += 1
                    progress(done / total)
                kept[cell] = Outcomes(np.concatenate(chunks))
                del pending[cell]
            yield name, {cell: kept[cell] for cell in cells}
            progress(done / total)
            kept = {cell: outcomes for cell, outcomes in kept.items() if last_user[cell] != name}
    finally:
        for future in itertools.chain(*pending.values()):
            future.cancel()


@contextmanager
def local_executor(jobs: int | None, contenders: Sequence[NamedPolicy]) -> Iterator[Executor]:
    """Yield a pool of `jobs` processes, by default one a core; or a thread, if a policy cannot be sent."""
    jobs = jobs or len(os.sched_getaffinity(0))
    try:
        pickle.dumps(contenders)
    except (pickle.PicklingError, AttributeError, TypeError):
        jobs = 1
    executor = ProcessPoolExecutor(jobs, initializer=_follow_parent) if jobs > 1 else ThreadPoolExecutor(1)
    try:
        yield executor
    finally:
        executor.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
