"""One sheet of an Excel workbook, as text cells."""

import warnings
import zipfile
from datetime import datetime, time
from pathlib import Path
from typing import Any

import pandas as pd

from regionrisk.errors import InputError, listing
from regionrisk.io.delimited import HEADER_WITHIN, Recognise, header_score
from regionrisk.io.files import check_bytes


def read_sheet(path: Path, sheet: str | None, recognise: Recognise) -> pd.DataFrame:
    """Every cell as text, indexed by row number. Of several sheets with data, one must be named."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            check_bytes(path, sum(part.file_size for part in archive.infolist()))
        with warnings.catch_warnings(action="ignore", category=UserWarning), path.open("rb") as stream:  # about styles
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            sheets = {one.title: one for one in book.worksheets}
            for one in sheets.values():
                one.reset_dimensions()  # some programs write a wrong size, which would hide rows
            filled = [
                name
                for name, one in sheets.items()
                if any(any(row) for row in one.iter_rows(max_row=HEADER_WITHIN, values_only=True))
            ]
            if sheet not in filled and (sheet or len(filled) != 1):
                raise InputError(
                    f'{path}: the sheets with data are {listing(filled, 20) or "none"}. Choose one with layer = "...".'
                )
            rows = [[_text(cell) for cell in row] for row in sheets[sheet or filled[0]].iter_rows()]
    except InputError:
        raise
    except Exception as error:  # the library passes on whatever its zip and XML readers raise
        raise InputError(f"{path}: cannot be read as a workbook ({error}). Save it again as .xlsx or CSV.") from None
    above = max(range(min(len(rows), HEADER_WITHIN)), key=lambda at: header_score(rows[at], recognise)) + 1
    width = max(map(len, rows))
    frame = pd.DataFrame(
        [row + [""] * (width - len(row)) for row in rows], pd.RangeIndex(1, len(rows) + 1, name="row"), dtype="str"
    )
    return frame.iloc[above:].set_axis(list(frame.iloc[above - 1]), axis=1)


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int) and not isinstance(value, bool) and set(cell.number_format) == {"0"}:
        return f"{value:0{len(cell.number_format)}d}"  # an id that is shown as 007
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return "" if value is None else str(value)
