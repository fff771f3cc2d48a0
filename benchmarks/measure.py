"""Timing whole processes and single calls."""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

SHARED = Path(os.environ.get("REGIONRISK_DATA") or Path(__file__).parents[2] / "shared").absolute()
# As it is at the start. A local Dask cluster leaves its workers' settings in os.environ, which would slow later runs.
_ENVIRONMENT = dict(os.environ)


class Row(NamedTuple):
    """One line of the table. `met` is None where there is no target, or nothing was measured."""

    case: str
    measured: str
    target: str = ""
    met: bool | None = None


class Usage(NamedTuple):
    seconds: float
    gigabytes: float


def seconds(call: Callable[[], object], repeats: int = 3) -> float:
    """The median wall time of a call."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def floor() -> float:
    """The time that one core takes to draw 56,410,000 float32 normals. It drifts, so each case measures it anew."""
    return seconds(lambda: np.random.default_rng(0).standard_normal(56_410_000, np.float32), 5)


# A child's peak memory starts from its parent's, so a bare interpreter stands between this process and it.
_LAUNCHER = """
import os, subprocess, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=sys.stderr).pid, 0)
print(time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9)
sys.exit(os.waitstatus_to_exitcode(status))
"""


def process(*words: object, repeats: int = 3, env: Mapping[str, str] | None = None) -> Usage:
    """The median wall time and the greatest peak memory of a whole process."""
    return _typical([_once(words, env or {}) for _ in range(repeats)])


def _once(words: Sequence[object], env: Mapping[str, str]) -> Usage:
    command = [sys.executable, "-c", _LAUNCHER, *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, env=_ENVIRONMENT | dict(env))
    if done.returncode:
        raise RuntimeError(f"{words} failed:\n{done.stderr[-3000:]}")
    return Usage(*map(float, done.stdout.split()))


def _typical(runs: Sequence[Usage]) -> Usage:
    return Usage(statistics.median(run.seconds for run in runs), max(run.gigabytes for run in runs))


@cache
def _compile() -> None:
    """The byte code, as an install has it, and the machine code."""
    compileall.compile_dir(Path(__file__).parents[1] / "regionrisk", quiet=1)
    with tempfile.TemporaryDirectory() as out:
        process(sys.executable, "-m", "regionrisk", "demo", "--out", out, repeats=1)


def job(command: str, file: Path, repeats: int = 3, out: Path | None = None) -> Usage:
    """A whole run of regionrisk into an empty folder, with its compiled code cached. The last run goes to `out`."""
    _compile()
    runs = []
    for folder in [*[None] * (repeats - 1), out]:
        with tempfile.TemporaryDirectory() as scratch:
            runs.append(_once([sys.executable, "-m", "regionrisk", command, file, "--out", folder or scratch], {}))
    return _typical(runs)


def against_floor(case: str, usage: Usage, floors: float, gigabytes: float) -> Row:
    ratio = usage.seconds / floor()
    measured = f"{usage.seconds:.1f} s = {ratio:.1f} floors, {usage.gigabytes:.2f} GB"
    return Row(case, measured, f"{floors:g} floors, {gigabytes:g} GB", ratio <= floors and usage.gigabytes <= gigabytes)


def job_text(name: str) -> str:
    """One of the shared jobs, with paths that hold wherever it is saved."""
    return (SHARED / f"jobs/{name}.toml").read_text().replace('"../', f'"{SHARED}/')
