"""The one way to work in parallel: threads for tiles, and seeded batches under joblib.

Batch k always has the same size and the same stream of random numbers, so the
number of workers and the backend can change nothing but the time.
"""

import importlib.util
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any, ClassVar, TypeVar

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")
Task = Callable[[np.random.Generator, int], Result]

Advance = Callable[[float], Any]  # is told how much more of some work is done

_BATCHES_PER_WORKER = 8


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


class _Limit:
    """The limit is global to the process, so its last holder must lift it."""

    lock = Lock()
    holders = 0
    limiter: ClassVar[Any] = None


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Keep BLAS from competing for cores, and its rounding from depending on them."""
    with _Limit.lock:
        if _Limit.holders == 0:
            _Limit.limiter = _blas().limit(limits=1)
        _Limit.holders += 1
    try:
        yield
    finally:
        with _Limit.lock:
            _Limit.holders -= 1
            if _Limit.holders == 0:
                _Limit.limiter.restore_original_limits()


def thread_map(
    function: Callable[[Item], Result], tasks: Iterable[Item], n_jobs: int | None
) -> Iterator[Result]:
    """Map in order, with only a few tasks in flight so that results do not pile up."""
    n_threads = 1 if n_jobs in (None, 1) else effective_n_jobs(n_jobs)
    if n_threads == 1:
        yield from map(function, tasks)
        return
    with ThreadPoolExecutor(n_threads) as pool:
        in_flight: deque[Future[Result]] = deque()
        for task in tasks:
            in_flight.append(pool.submit(function, task))
            if len(in_flight) > 2 * n_threads:
                yield in_flight.popleft().result()
        for future in in_flight:
            yield future.result()


def run_batches(
    task: Task[Result], total: int, batch_size: int, *, seed: int, n_jobs: int | None, verbose: int
) -> Iterator[Result]:
    """Yield ``task(rng, size)`` in order. Only one round of results is held at a time."""
    sizes = [min(batch_size, total - start) for start in range(0, total, batch_size)]
    jobs = [(delayed(_run)(task, seed, k, size), size) for k, size in enumerate(sizes)]
    return _in_rounds(jobs, n_jobs, verbose, "resamples")


def map_batches(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    n_jobs: int | None,
    verbose: int,
    label: str,
    largest_batch: int = 64,
) -> Iterator[Result]:
    """``function`` of each item, in order. Items travel to the workers a batch at a time."""
    n_batches = _BATCHES_PER_WORKER * effective_n_jobs(n_jobs)
    size = max(min(len(items) // n_batches, largest_batch), 1)
    batches = [items[start : start + size] for start in range(0, len(items), size)]
    jobs = [(delayed(_map)(function, batch), len(batch)) for batch in batches]
    return (result for batch in _in_rounds(jobs, n_jobs, verbose, label) for result in batch)


def _map(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    with single_blas_thread():
        return [function(item) for item in items]


def _in_rounds(
    jobs: list[tuple[Any, int]], n_jobs: int | None, verbose: int, label: str
) -> Iterator[Any]:
    """Each job comes with how many items it holds."""
    n_workers = effective_n_jobs(n_jobs)
    total = sum(size for _, size in jobs)
    step = 1 if n_workers == 1 else _BATCHES_PER_WORKER * n_workers
    with Parallel(n_jobs, batch_size=1) as parallel, _progress(total, verbose, label) as advance:
        for first in range(0, len(jobs), step):
            yield from parallel(job for job, _ in jobs[first : first + step])
            advance(sum(size for _, size in jobs[first : first + step]))


def _run(task: Task[Result], seed: int, batch: int, size: int) -> Result:
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(batch,)))
    try:
        with single_blas_thread():
            return task(rng, size)
    except Exception as error:
        error.add_note(f"Raised in batch {batch} of the resamples.")
        raise


@contextmanager
def _progress(total: int, verbose: int, label: str) -> Iterator[Callable[[int], Any]]:
    """A bar if tqdm is installed, and otherwise a line for each round."""
    done = 0

    def report(count: int) -> None:
        nonlocal done
        done += count
        if verbose:
            print(f"{label}: {done}/{total}", file=sys.stderr)

    if verbose and importlib.util.find_spec("tqdm"):
        with importlib.import_module("tqdm").tqdm(total=total, desc=label) as bar:
            yield bar.update
    else:
        yield report


@contextmanager
def progress_in_shares(verbose: int, label: str) -> Iterator[Advance]:
    """Progress in per cent, for work that reports shares of one from any thread."""
    lock = Lock()
    done = 0.0
    shown = 0

    def report(share: float) -> None:
        nonlocal done, shown
        with lock:
            done += share
            reached = min(5 * int(20 * done), 100)
            if reached > shown:
                advance(reached - shown)
                shown = reached

    with _progress(100, verbose, label) as advance:
        yield report
        report(1.0)


def unreported(share: float) -> None:
    """The `Advance` of work that shows no progress."""
