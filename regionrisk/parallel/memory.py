"""How much memory this process can have, and whether it keeps what it has freed."""

import ctypes
import math
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import pyarrow

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# Options of glibc's mallopt.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3


@cache
def memory_bytes() -> float:
    """The least of the machine's memory and the limits of the container and the process. Infinite if unknown."""
    limits = [math.inf]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for file in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text(encoding="ascii")))
    return min(limit for limit in limits if limit > 0)


def give_back() -> None:
    """Return freed memory to the system. Arrow and glibc each keep theirs, where the other cannot use it."""
    pyarrow.default_memory_pool().release_unused()
    _call_glibc("malloc_trim", 0)


def reuse_freed() -> None:
    """Let glibc reuse freed arrays of up to 32 MiB, as it comes to by itself in a process where nothing is set.

    Dask starts its workers with MALLOC_TRIM_THRESHOLD_. Every array over 128 KiB is then mapped afresh, which doubles
    the time of a tile.
    """
    _call_glibc("mallopt", _M_MMAP_THRESHOLD, 2**25)
    _call_glibc("mallopt", _M_TRIM_THRESHOLD, 2**26)


def _call_glibc(function: str, *arguments: int) -> None:
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            getattr(ctypes.CDLL(None), function)(*arguments)
