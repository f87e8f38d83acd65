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

from controller.evaluation.paper.cells import Cell, NamedPolicy, run_cells
from controller.evaluation.trials import Outcomes, first_trial

_Group = tuple[Cell, ...]

# A task takes a fraction of a second: long beside sending it, and short enough for Ctrl-C to wait for.
_QUICK_TRIALS_A_TASK = 100
_SLOWNESS = 20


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
    pending: dict[_Group, list[Future[list[NDArray[np.float32]]]]] = {}
    kept: dict[Cell, Outcomes] = {}
    groups = _groups(plans)
    try:
        for group in itertools.chain(*groups.values()):
            futures = pending[group] = []
            for chunk in _chunks(group, trials):
                futures.append(executor.submit(run_cells, group, first_trial(seed) + chunk.start, len(chunk)))
        total, done = sum(map(len, pending.values())), 0
        for name, cells in plans.items():
            for group in groups[name]:
                results = []
                for future in pending[group]:
                    results.append(future.result())
                    done += 1
                    progress(done / total)
                del pending[group]
                kept.update(
                    zip(
                        group,
                        (Outcomes(np.concatenate(chunks)) for chunks in zip(*results, strict=True)),
                        strict=True,
                    )
                )
            yield name, {cell: kept[cell] for cell in cells}
            progress(done / total)
            kept = {cell: samples for cell, samples in kept.items() if last_user[cell] != name}
    finally:
        for future in itertools.chain(*pending.values()):
            future.cancel()


def _groups(plans: Mapping[str, Sequence[Cell]]) -> dict[str, list[_Group]]:
    """Return, for each plan, the cells that no earlier plan has, grouped so that they can share channels."""
    seen: set[Cell] = set()
    groups = {}
    for name, cells in plans.items():
        alike: dict[object, list[Cell]] = {}
        for cell in cells:
            if cell not in seen:
                seen.add(cell)
                alike.setdefault((cell.device, cell.radio, cell.max_trials), []).append(cell)
        groups[name] = list(map(tuple, alike.values()))
    return groups


def _chunks(group: _Group, trials: int) -> list[range]:
    count = min(trials, group[0].max_trials or trials)
    size = max(1, _QUICK_TRIALS_A_TASK // sum(_SLOWNESS if cell.slow else 1 for cell in group))
    return [range(start, min(start + size, count)) for start in range(0, count, size)]


@contextmanager
def local_executor(jobs: int | None, contenders: Sequence[NamedPolicy]) -> Iterator[Executor]:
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


def _can_be_sent(contenders: Sequence[NamedPolicy]) -> bool:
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
