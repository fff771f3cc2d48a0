"""Opening a user's file: that it is there, and what its bytes spell."""

import codecs
import json
from os import PathLike
from pathlib import Path
from typing import Any

from regionrisk.errors import InputError, suggest, warn

FilePath = str | PathLike[str]
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def existing(file: FilePath) -> Path:
    """The path of a local file. Checking this first also keeps GDAL from taking a name for a URL."""
    path = Path(file)
    try:
        if path.exists():
            return path
        siblings = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be opened ({error}). Check the path.") from None
    raise InputError(f"{path}: there is no such file.{suggest(path.name, siblings)} Check the path.")


def read_text(file: FilePath, encoding: str | None = None) -> str:
    """A file's text, with Unix line ends. A code page that has to be guessed is named in a warning."""
    path = existing(file)
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Give a readable file.") from None
    try:
        text = raw.decode(encoding or _declared(raw) or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding or _declared(raw):
            raise InputError(f"{path}: cannot be decoded ({error}). Save it as UTF-8.") from None
        text = _guess(path, raw)
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Check its format, or save it as UTF-8 text.")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _declared(raw: bytes) -> str | None:
    """The encoding that a byte-order mark gives, or that the zero bytes of UTF-16 give away."""
    head = raw[:200]
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    wide = (name for start, name in ((1, "utf-16-le"), (0, "utf-16-be")) if head[start::2].count(0) > len(head) / 4)
    return marked or next(wide, None)


def _guess(path: Path, raw: bytes) -> str:
    from charset_normalizer import from_bytes

    unusual = b"\n".join(line for line in raw.splitlines() if not line.isascii())[:100_000]
    matches = from_bytes(unusual)
    best = matches.best()
    # A few accents fit many code pages equally, and of those the Western European one is the most used.
    western = from_bytes(unusual, cp_isolation=["cp1252"]).best()
    name = "cp1252" if best is None or (western and western.chaos <= best.chaos + 0.05) else best.encoding
    try:
        text = raw.decode(name)
    except UnicodeError:
        raise InputError(f"{path}: its text encoding is unknown. Save it as UTF-8.") from None
    sample = next((line for line in text.splitlines() if not line.isascii()), "")[:100]
    warn(f'{path}: not UTF-8, so it is read as {name}: {sample!r}. If that is garbled, give encoding = "...".')
    return text


def read_json(file: FilePath) -> Any:
    try:
        return json.loads(read_text(file))
    except json.JSONDecodeError as error:
        raise InputError(f"{file}, line {error.lineno}: not valid JSON ({error.msg}). Mend it there.") from None
    except RecursionError:
        raise InputError(f"{file}: the JSON is nested too deeply. Check that this is the right file.") from None
