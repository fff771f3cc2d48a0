"""A results folder that is written whole or not at all."""

import filecmp
import json
import math
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from regionrisk.errors import InputError, listing

SUMMARY = "summary.json"
FORMAT_VERSION = 1
_STAGE = ".regionrisk-unfinished-"


def write_summary(folder: Path, summary: dict[str, Any]) -> dict[str, Any]:
    """Write summary.json, with the list of the files beside it: those that a later run may replace."""
    files = sorted(path.as_posix() for path in _files_in(folder))
    summary = plain({"format_version": FORMAT_VERSION, **summary, "files": [*files, SUMMARY]})
    (folder / SUMMARY).write_text(json.dumps(summary, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
    return summary


def plain(value: Any) -> Any:
    """JSON has no NaN, and a count reads best as an integer."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return None if not math.isfinite(value) else int(value) if value.is_integer() else float(value)
    return value


def _files_in(folder: Path) -> list[Path]:
    return [path.relative_to(folder) for path in folder.rglob("*") if path.is_file()]


def _inside(out: Path, names: list[str]) -> list[Path]:
    return [Path(name) for name in names if (out / name).parent.resolve().is_relative_to(out.resolve())]


def _earlier_results(out: Path) -> list[Path]:
    """The files in `out` that its summary says regionrisk wrote."""
    try:
        summary = json.loads((out / SUMMARY).read_text(encoding="utf-8"))
        names = _inside(out, summary["files"]) if "format_version" in summary else []
    except (OSError, ValueError, KeyError, TypeError):
        return []
    return [name for name in names if (out / name).is_file()]


@contextmanager
def staged(out: Path, overwrite: bool) -> Iterator[Path]:
    """Give a hidden folder to write into, and move its files to `out` only if nothing goes wrong."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: this is a file. Give --out a folder.")
    home = next(folder for folder in (out, *out.absolute().parents) if folder.exists())
    for stage in home.glob(_STAGE + "*"):  # left by a run that was killed, unless its lock is still held
        with suppress(Timeout, OSError):
            if (stage / "new").is_dir():
                with FileLock(stage / "lock", timeout=0):
                    _undo(stage)
                shutil.rmtree(stage)
    if _earlier_results(out) and not overwrite:
        raise InputError(f"{out}: it already holds results. Replace them with --overwrite, or choose another --out.")

    stage = home / (_STAGE + secrets.token_hex(4))
    try:
        stage.mkdir()
    except OSError as error:
        raise InputError(f"{out}: nothing can be written there ({error.strerror}). Choose another --out.") from None
    try:
        with FileLock(stage / "lock"):
            (stage / "new").mkdir()
            yield stage / "new"
            if out.exists():
                _swap(stage, out)
            else:
                out.parent.mkdir(parents=True, exist_ok=True)
                shutil.move(stage / "new", out)
    finally:
        _undo(stage)
        shutil.rmtree(stage, ignore_errors=True)


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


def _swap(stage: Path, out: Path) -> None:
    """Replace the earlier results. The summary leaves first and arrives last, so a folder that has one is whole."""
    new, old = stage / "new", _earlier_results(out)
    in_the_way = [name for name in _files_in(new) if os.path.lexists(out / name) and name not in old]
    if foreign := [name for name in in_the_way if not filecmp.cmp(new / name, out / name, shallow=False)]:
        raise InputError(
            f"{out}: {listing(foreign)} would be replaced, and regionrisk did not write that as it stands. "
            "Move it away, or choose another --out."
        )
    arriving = sorted(set(_files_in(new)) - set(in_the_way), key=lambda name: name == Path(SUMMARY))
    if stage.parent == out:
        (stage / "arriving.json").write_text(json.dumps([name.as_posix() for name in arriving]))
    for name in sorted(old, key=lambda name: name != Path(SUMMARY)):
        _move(out / name, stage / "old" / name)
    for name in arriving:
        _move(new / name, out / name)
    for folder in {(out / name).parent for name in old} - {out}:
        with suppress(OSError):
            folder.rmdir()


def _undo(stage: Path) -> None:
    """If a swap began and its summary never arrived, put the earlier results back."""
    out = stage.parent
    with suppress(FileNotFoundError, json.JSONDecodeError):
        arriving = _inside(out, json.loads((stage / "arriving.json").read_text()))
        if (stage / "new" / SUMMARY).exists():
            for name in arriving:
                if not (stage / "new" / name).exists():
                    _move(out / name, stage / "new" / name)
            for name in sorted(_files_in(stage / "old"), key=lambda name: name == Path(SUMMARY)):
                _move(stage / "old" / name, out / name)
