"""Running independent blocks of work on threads, in order and in bounded memory."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from regionrisk.errors import InputError

T = TypeVar("T")
R = TypeVar("R")
Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class _Settings:
    workers: int | None = None
    progress: Progress | None = None


_settings: ContextVar[_Settings] = ContextVar("regionrisk.execution")


@contextmanager
def execution(*, workers: int | None = None, progress: Progress | None = None) -> Iterator[None]:
    """Set how the work inside the `with` block runs. No result depends on these settings.

    `workers` is the number of threads, by default one a core. `progress(task, done, total)` is called
    as each block of a long task ends.
    """
    if workers is not None and workers < 1:
        raise InputError(f"workers is {workers}: give 1 or more.")
    token = _settings.set(_Settings(workers, progress))
    try:
        yield
    finally:
        _settings.reset(token)


def worker_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return _settings.get(_Settings()).workers or cores or 1


def spans(total: int, size: int) -> list[slice]:
    """Cut `range(total)` into consecutive slices of at most `size`."""
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


@cache
def _native_pools() -> ThreadpoolController:
    return ThreadpoolController()


def map_blocks(work: Callable[[T], R], blocks: Sequence[T], task: str) -> Iterator[R]:
    """Yield `work(block)` for each block in order, with one more in hand than there are workers."""
    workers, progress = worker_count(), _settings.get(_Settings()).progress
    pending: deque[Future[R]] = deque()
    # One BLAS thread a block: more would fight the other blocks for the same cores.
    with _native_pools().limit(limits=1, user_api="blas"), ThreadPoolExecutor(workers) as pool:
        try:
            for done in range(len(blocks)):
                ahead = blocks[done + len(pending) : done + workers + 1]
                pending.extend(pool.submit(work, block) for block in ahead)
                yield pending.popleft().result()
                if progress and len(blocks) > 1:
                    progress(task, done + 1, len(blocks))
        finally:
            pool.shutdown(cancel_futures=True)
