"""Run fits here, on local processes or on the user's executor."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from functools import partial
from typing import Any

import psutil
from threadpoolctl import threadpool_limits

from pymc_bsmmr.paper.crossval.fitting import Fitter, Outcome, Problem, Task, check_outcome

# Yields each task's key with its outcome or its error, as they finish.
Runner = Callable[[dict[int, Task]], Iterator[tuple[int, Outcome | Exception]]]

_KEPT_PROBLEMS = 2  # a cluster's worker outlives the search
_IDLE: dict[str, list[Fitter]] = {}
_LOCK = threading.Lock()  # PyTensor does not compile safely in two threads at once


@contextmanager
def _fitter(problem: Problem) -> Iterator[Fitter]:
    """Compile once per process, or per thread where several fit at the same time."""
    with _LOCK:
        idle = _IDLE[problem.token] = _IDLE.pop(problem.token, [])
        for token in list(_IDLE)[:-_KEPT_PROBLEMS]:
            del _IDLE[token]
        fitter = idle.pop() if idle else Fitter(problem)
    try:
        yield fitter
    finally:
        idle.append(fitter)


def run_fit(problem: Problem, task: Task) -> Outcome:
    with _fitter(problem) as fitter:
        return check_outcome(fitter.fit(task))


def _run_here(problem: Problem, tasks: dict[int, Task]) -> Iterator[tuple[int, Any]]:
    for key, task in tasks.items():
        try:
            result: Outcome | Exception = run_fit(problem, task)
        except Exception as error:
            result = error
        yield key, result


def _run_on(
    executor: Executor, problem: Problem, tasks: dict[int, Task]
) -> Iterator[tuple[int, Any]]:
    futures = {}
    try:
        for key, task in tasks.items():
            futures[executor.submit(run_fit, problem, task)] = key
        for future in as_completed(futures):
            error = future.exception()
            if isinstance(error, BrokenExecutor):
                raise error
            yield futures[future], future.result() if error is None else error
    except BrokenExecutor as error:
        raise RuntimeError(
            "A worker of ego_cv died. If memory ran out, lower `cores`. On Windows, macOS and "
            "Python 3.14 or later, call ego_cv from a script under `if __name__ == '__main__':`. "
            "With `checkpoint`, the finished fits are kept."
        ) from error
    finally:
        for future in futures:
            future.cancel()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _start_worker() -> None:
    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent winds the pool down
    # A killed parent would leave its workers waiting for ever.
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _available_cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, psutil.cpu_count(logical=False) or allowed or 1)


def check_executor(executor: Any, cores: int | None) -> Executor | None:
    if executor is None:
        return None
    if cores is not None:
        raise ValueError("`cores` sizes the default pool of processes. Give it or `executor`.")
    if hasattr(executor, "get_executor"):  # a Dask client, whose own futures are of another kind
        executor = executor.get_executor(pure=False)
    if not isinstance(executor, Executor):
        raise TypeError(
            "`executor` must be a concurrent.futures.Executor or a Dask Client, not "
            f"{type(executor).__name__}. For a number of local processes, pass `cores`."
        )
    return executor


@contextmanager
def open_runner(
    problem: Problem, executor: Executor | None, cores: int | None, n_folds: int
) -> Iterator[Runner]:
    """The user's executor is left open."""
    cores = min(cores or _available_cores(), n_folds)
    try:
        # Compiling here first reports a bad model once, and forked workers inherit the result.
        with _fitter(problem):
            pass
        if executor is not None:
            yield partial(_run_on, executor, problem)
        elif cores == 1 or multiprocessing.current_process().daemon:
            yield partial(_run_here, problem)
        else:
            from pymc.sampling.parallel import _initialize_multiprocessing_context

            context = _initialize_multiprocessing_context(None, quiet=True)
            pool = ProcessPoolExecutor(cores, context, initializer=_start_worker)
            try:
                pool.submit(int)  # forks now, before the progress bar starts its thread
                yield partial(_run_on, pool, problem)
            finally:
                pool.shutdown(cancel_futures=True)
    finally:
        _IDLE.pop(problem.token, None)
