"""Numbers written as text, with either decimal mark. What could mean two numbers is refused."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from regionrisk.errors import refuse_rows

BLANKS = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")
_OTHER = {".": ",", ",": "."}
_SPACES = "[ \u00a0\u202f'\u2019]"
_EITHER = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"  # 1,234: a thousand and more, or one and a bit


def _pattern(mark: str) -> str:
    """A number with this decimal mark, its thousands grouped or not."""
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:(?:{re.escape(_OTHER[mark])}|{_SPACES})\d{{3}})+)"
    return rf"[+-]?(?:{whole}(?:{re.escape(mark)}\d*)?|{re.escape(mark)}\d+)(?:[eE][+-]?\d+)?"


def _marks_shown(text: pd.Series) -> set[str]:
    """The decimal marks without which some of the cells would be no number."""
    fits = {mark: text.str.fullmatch(_pattern(mark)) for mark in _OTHER}
    return {mark for mark in _OTHER if (fits[mark] & ~fits[_OTHER[mark]]).any()}


def decimal_mark(cells: pd.DataFrame, separator: str) -> str | None:
    """The one decimal mark that the top of a table shows, if there is one."""
    marks = _marks_shown(pd.Series(cells.head(200).to_numpy().ravel(), dtype="str").dropna())
    if not marks and separator == "," and not cells.head(200).apply(lambda c: c.str.contains(",")).any(axis=None):
        return "."
    return marks.pop() if len(marks) == 1 else None


def _cast(text: pd.Series, kind: pa.DataType) -> pd.Series | None:
    try:
        return pa.array(text).cast(kind).to_pandas().set_axis(text.index)
    except pa.ArrowInvalid:
        return None


def to_numbers(frame: pd.DataFrame, column: str) -> pd.Series:
    """A column as floats, NaN where blank. `frame.attrs["decimal"]` settles what the column alone cannot."""
    values = frame[column]
    if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
        return values.astype(float)
    text, mark = values.astype("str"), frame.attrs.get("decimal")
    if mark == "." and frame.attrs.get("separator") == ";" and column in ("value", "count"):
        mark = None  # such files often mix coordinates from a GIS with sums typed as 748.000
    numbers = _cast(text, pa.float64()) if mark == "." else None
    if numbers is None:
        text = text.mask(text.str.lower().isin(BLANKS)).str.replace("\u2212", "-")
        shown = _marks_shown(text.dropna())
        mark = shown.pop() if len(shown) == 1 else mark
        if mark is None and (unclear := text.str.fullmatch(_EITHER)).any():
            remedy = "Write it with no thousands separator, or with one more decimal."
            refuse_rows(frame, unclear, f"{column} is {text[unclear].iloc[0]!r}, which can be read two ways. {remedy}")
        mark = mark or "."
        if (bad := text.notna() & ~text.str.fullmatch(_pattern(mark))).any():
            remedy = f"Write a plain number, with no unit and with {mark!r} as the decimal mark."
            refuse_rows(frame, bad, f"{column} is {text[bad].iloc[0]!r}, which is not a number. {remedy}")
        plain = text.str.replace(f"{_SPACES}|{re.escape(_OTHER[mark])}", "", regex=True).str.replace(mark, ".")
        numbers = pd.to_numeric(plain).astype(float) if (cast := _cast(plain, pa.float64())) is None else cast
    refuse_rows(frame, np.isinf(numbers), f"{column} is infinite. Give a finite number.")
    return numbers


def as_typed(text: pd.Series, mark: str | None) -> pd.Series:
    """A column that is only passed through, as numbers if that loses nothing, and otherwise as text."""
    plain = rf"-?(?:0|[1-9]\d{{0,14}})(?:{re.escape(mark)}\d+(?:[eE][+-]?\d+)?)?" if mark else r"0|-?[1-9]\d{0,14}"
    if text.isna().all() or not (text.isna() | text.str.fullmatch(plain)).all():
        return text
    whole = _cast(text, pa.int64())
    if whole is None:
        return text.str.replace(",", ".").astype(float)
    return whole.astype("Int64") if whole.hasnans else whole
