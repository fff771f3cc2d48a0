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

from regionrisk.errors import InputError, listing

SUMMARY = "summary.json"
FORMAT_VERSION = 1
_STAGE = ".regionrisk-unfinished-"


def write_summary(folder: Path, summary: dict[str, Any]) -> dict[str, Any]:
    """Write summary.json, with the list of the files beside it: those that a later run may replace."""
    files = sorted(path.as_posix() for path in _files_in(folder))
    summary = _plain({"format_version": FORMAT_VERSION, **summary, "files": [*files, SUMMARY]})
    (folder / SUMMARY).write_text(json.dumps(summary, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
    return summary


def _plain(value: Any) -> Any:
    """JSON has no NaN, and a count reads best as an integer."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return None if not math.isfinite(value) else int(value) if value.is_integer() else float(value)
    return value


def _files_in(folder: Path) -> list[Path]:
    return [path.relative_to(folder) for path in folder.rglob("*") if path.is_file()]


def _earlier_results(out: Path) -> list[Path]:
    """The files in `out` that its summary says regionrisk wrote."""
    try:
        summary = json.loads((out / SUMMARY).read_text(encoding="utf-8"))
        names = [Path(name) for name in summary["files"]] if "format_version" in summary else []
    except (OSError, ValueError, KeyError, TypeError):
        return []
    inside = (name for name in names if (out / name).parent.resolve().is_relative_to(out.resolve()))
    return [name for name in inside if (out / name).is_file()]


@contextmanager
def staged(out: Path, overwrite: bool) -> Iterator[Path]:
    """Give a hidden folder to write into, and move its files to `out` only if nothing goes wrong."""
    if _earlier_results(out) and not overwrite:
        raise InputError(f"{out}: it already holds results. Replace them with --overwrite, or choose another --out.")
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: this is a file. Give --out a folder.")
    stage = next(folder for folder in (out, *out.absolute().parents) if folder.exists()) / (
        _STAGE + secrets.token_hex(4)
    )
    try:
        (stage / "new").mkdir(parents=True)
    except OSError as error:
        raise InputError(f"{out}: nothing can be written there ({error.strerror}). Choose another --out.") from None
    try:
        yield stage / "new"
        if out.exists():
            _swap(stage, out)
        else:
            out.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(stage / "new", out)
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _swap(stage: Path, out: Path) -> None:
    """Replace the earlier results, and put them back on any failure.

    The summary leaves first and arrives last, so a folder that has one is complete.
    """
    new, old = stage / "new", _earlier_results(out)
    arriving = _files_in(new)
    in_the_way = [name for name in arriving if os.path.lexists(out / name) and name not in old]
    if foreign := [name for name in in_the_way if not filecmp.cmp(new / name, out / name, shallow=False)]:
        raise InputError(
            f"{out}: {listing(foreign)} would be replaced, and regionrisk did not write that as it stands. "
            "Move it away, or choose another --out."
        )
    moves = [(out / name, stage / "old" / name) for name in sorted(old, key=lambda name: name != Path(SUMMARY))]
    for name in sorted(set(arriving) - set(in_the_way), key=lambda name: name == Path(SUMMARY)):
        moves.append((new / name, out / name))
    started = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            started.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(started):
            if not source.exists():
                target.replace(source)
        raise
    for folder in {(out / name).parent for name in old} - {out}:
        with suppress(OSError):
            folder.rmdir()
