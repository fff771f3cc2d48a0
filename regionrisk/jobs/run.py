"""Running a job file: its warnings, its summary, and results that appear whole."""

import hashlib
import os
import shutil
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from regionrisk import __version__
from regionrisk.errors import RegionriskWarning, choose
from regionrisk.io.files import FilePath, noting_files
from regionrisk.io.results import staged, write_summary
from regionrisk.jobs.study import Study

# Each has a module with prepare(study), which reads and checks, and run(study, folder), which gives the summary.
COMMANDS = ("shaking", "scenario", "annual", "fit", "convert")


def _runner(command: str) -> Any:
    return import_module(f"regionrisk.jobs.{choose(command, {name: name for name in COMMANDS}, 'command')}")


@contextmanager
def _noting_warnings() -> Iterator[list[str]]:
    """Collect our warnings, whatever the filters say, and show each one once."""
    noted: list[str] = []
    with warnings.catch_warnings(action="always", category=RegionriskWarning):
        show: Callable[..., None] = warnings.showwarning

        def note(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
            if str(message) not in noted:
                noted.extend([str(message)] if issubclass(category, RegionriskWarning) else [])
                show(message, category, *where, **more)

        warnings.showwarning = note
        yield noted


def _hashes(files: list[Path], folder: Path) -> dict[str, str]:
    """The SHA-256 of every file read, by its path from the job's folder."""
    hashes = {}
    for file in dict.fromkeys(files):
        parts = [file.with_suffix(suffix) for suffix in (".dbf", ".prj")] if file.suffix == ".shp" else []
        for part in filter(Path.is_file, [file, *parts]):
            name = part if part.drive != folder.drive else Path(os.path.relpath(part, folder))
            with part.open("rb") as stream:
                hashes[name.as_posix()] = hashlib.file_digest(stream, "sha256").hexdigest()
    return hashes


def _run(command: str, job: Path, folder: Path) -> dict[str, Any]:
    with _noting_warnings() as noted, noting_files() as files:
        study = Study(job)
        results = _runner(command).run(study, folder)
    settings = {
        "version": __version__,
        "command": command,
        "seed": study.job.seed,
        "realizations": study.job.realizations,
    }
    return write_summary(folder, settings | results | {"warnings": noted, "inputs": _hashes(files, job.parent)})


def run_job(command: str, job: FilePath, out: FilePath = "results", *, overwrite: bool = False) -> dict[str, Any]:
    """Do what `regionrisk COMMAND JOB --out OUT` does, and return the contents of summary.json."""
    with staged(Path(out), overwrite) as folder:
        return _run(command, Path(job), folder)


def check_job(file: FilePath) -> list[str]:
    """Read and check every input of a job, and compute nothing. Returns the commands that it serves."""
    with _noting_warnings():
        study = Study(Path(file))
        job = study.job
        losses = job.buildings and (job.fragility or job.loss)
        annual = job.hazard and (losses or not (job.fit or job.convert))
        serves = {"scenario": job.earthquakes and losses, "annual": annual, "fit": job.fit, "convert": job.convert}
        commands = [command for command, served in serves.items() if served] or ["shaking"]
        for command in commands:
            _runner(command).prepare(study)
        _ = study.zones
    return commands


def run_demo(name: str, out: FilePath, *, overwrite: bool = False) -> dict[str, Any]:
    """Run a bundled example, and leave a copy of its inputs in the folder `study` beside the results."""
    package = Path(__file__).parents[1]
    data = package / "data" if (package / "data").is_dir() else package.parent / "data"  # installed, or a checkout
    study = choose(name, {job.parent.name: job.parent for job in sorted(data.glob("*/job.toml"))}, "example")
    with staged(Path(out), overwrite) as folder:
        summary = _run("scenario", study / "job.toml", folder)
        # Copied after the summary lists its files, so that no later run takes the user's edits for results.
        shutil.copytree(study, folder / "study", copy_function=shutil.copyfile)
    return summary
