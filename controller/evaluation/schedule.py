"""Runs the cells of several experiments on an executor, each cell once."""

from __future__ import annotations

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

from controller.evaluation.cells import Cell, Contender, Samples
from controller.evaluation.trials import first_trial


def run_plans(
    plans: Mapping[str, Sequence[Cell]],
    trials: int,
    seed: int,
    executor: Executor,
    progress: Callable[[float], None],
) -> Generator[tuple[str, dict[Cell, Samples]], None, None]:
    """Yield each plan's name and samples, in order. Closing the generator cancels what has not started.

    A trial depends only on its number, and chunks are joined in order, so no executor can change a result.
    """
    last_user = {cell: name for name, cells in plans.items() for cell in cells}
    pending: dict[Cell, list[Future[NDArray[np.float32]]]] = {cell: [] for cell in last_user}
    kept: dict[Cell, Samples] = {}
    try:
        for cell, futures in pending.items():
            for chunk in cell.chunks(trials):
                futures.append(executor.submit(cell.run, first_trial(seed) + chunk.start, len(chunk)))
        total, done = sum(map(len, pending.values())), 0
        for name, cells in plans.items():
            for cell in cells:
                if cell not in kept:
                    for future in pending[cell]:
                        future.result()
                        done += 1
                        progress(done / total)
                    kept[cell] = Samples.join([future.result() for future in pending.pop(cell)])
            yield name, {cell: kept[cell] for cell in cells}
            kept = {cell: samples for cell, samples in kept.items() if last_user[cell] != name}
    finally:
        for futures in pending.values():
            for future in futures:
                future.cancel()


@contextmanager
def local_executor(jobs: int | None, contenders: Sequence[Contender]) -> Iterator[Executor]:
    """Yield a pool of `jobs` processes, by default one a core; or a thread, if a policy cannot be sent."""
    jobs = jobs or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)
    executor: Executor
    if jobs > 1 and _can_be_sent(contenders):
        executor = ProcessPoolExecutor(jobs, initializer=_follow_parent)
    else:
        executor = ThreadPoolExecutor(1)
    try:
        yield executor
    finally:
        executor.shutdown(cancel_futures=True)


def _can_be_sent(contenders: Sequence[Contender]) -> bool:
    try:
        pickle.dumps(contenders)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
