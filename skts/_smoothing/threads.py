"""Threads for independent tiles, with BLAS held to one thread beneath them."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any, ClassVar, TypeVar

from joblib import effective_n_jobs
from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")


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
    function: Callable[[Task], Result], tasks: Iterable[Task], n_jobs: int | None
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
