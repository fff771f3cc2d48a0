"""The command as a process: interrupts, poor consoles, and nowhere to cache."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.jobs.test_commands import PATIENCE
from tests.support import ROOT, edit

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and home folders")

# The signal arrives during an import, at a place where Python would lose a KeyboardInterrupt.
INTERRUPTED = """
import ctypes, runpy, signal, sys

def interrupt():
    signal.raise_signal(signal.{name})

class Dying:
    def __del__(self):
        interrupt()

def swallowing():
    try:
        interrupt()
    except BaseException:
        pass

class Finder:
    def find_spec(self, name, *_):
        if name == "{module}":
            sys.meta_path.remove(self)
            {place}()

sys.meta_path.insert(0, Finder())
runpy.run_module("regionrisk", run_name="__main__")
"""


def python(*words, cwd=ROOT, **environment):
    inherited = {key: value for key, value in os.environ.items() if not key.startswith(("NUMBA_CACHE", "XDG_", "MPL"))}
    options = {"capture_output": True, "text": True, "errors": "replace", "timeout": PATIENCE}
    return subprocess.run([sys.executable, *words], cwd=cwd, env=inherited | environment, **options)


@posix
@pytest.mark.parametrize(
    ("name", "module", "place"),
    [
        ("SIGINT", "lazy_loader", "interrupt"),
        ("SIGTERM", "typer", "interrupt"),
        ("SIGINT", "threadpoolctl", "Dying"),
        ("SIGTERM", "threadpoolctl", "swallowing"),
        ("SIGINT", "regionrisk.jobs.commands.scenario", "ctypes.CFUNCTYPE(None)(interrupt)"),
    ],
)
def test_an_interrupt_stops_the_run_wherever_it_falls(study, name, module, place):
    code = INTERRUPTED.format(name=name, module=module, place=place)
    done = python("-c", code, "scenario", study, "--out", study.parent / "deep/out")
    assert (done.returncode, done.stderr) == (130, "Stopped. Nothing unfinished was kept.\n")
    assert not (study.parent / "deep").exists()


@pytest.mark.parametrize("charset", ["cp1252", "ascii"])
def test_a_console_that_lacks_a_letter_still_gets_the_summary(study, charset):
    from typer.testing import CliRunner

    from regionrisk.cli import app

    edit(study, "magnitude", 'name = "Kahramanmara\\u015f"\nmagnitude')
    words = ["scenario", str(study), "--out", str(study.parent / "out")]
    result = CliRunner(charset=charset).invoke(app, words, catch_exceptions=False)
    assert "Kahramanmara\\u015f: M 6.1" in result.stdout


@posix
@pytest.mark.validation
def test_it_loads_where_neither_the_install_nor_the_home_can_be_written(study, tmp_path):
    """Files stand where the caches' folders would go, which stops root too."""
    package = shutil.copytree(
        ROOT / "regionrisk", tmp_path / "regionrisk", ignore=shutil.ignore_patterns("__pycache__")
    )
    for module in package.rglob("__init__.py"):
        module.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    done = python("-m", "regionrisk", "check", study, cwd=tmp_path, HOME=str(tmp_path / "home"))
    assert "ready for: scenario" in done.stdout, done.stderr
