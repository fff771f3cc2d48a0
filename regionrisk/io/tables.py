"""The one table reader: any file's rows, with our column names, defaults and types."""

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Any, TypedDict

import geopandas as gpd
import numpy as np
import pandas as pd

from regionrisk.errors import InputError, blame, listing, suggest, warn
from regionrisk.intensity import to_g
from regionrisk.io.csv import unguarded
from regionrisk.io.delimited import Recognise, read_delimited
from regionrisk.io.files import FilePath, existing
from regionrisk.io.numbers import as_typed, decimal_mark, to_numbers
from regionrisk.io.vector import read_vector
from regionrisk.io.xlsx import read_sheet
from regionrisk.shaking.columns import make_room

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", "")


@dataclass(frozen=True)
class Table:
    """A file of rows, and how to read it.

    `columns` maps our names to the file's. `defaults` fills a column that is absent or blank. `where` keeps
    the rows with the given value, or one of the given values, in each named column. `units` are those of any
    accelerations. `crs` is that of coordinates that state none. `layer` picks one of several in the file.
    """

    file: FilePath
    _: KW_ONLY
    columns: Mapping[str, str] = field(default_factory=dict)
    defaults: Mapping[str, Any] = field(default_factory=dict)
    where: Mapping[str, Any] = field(default_factory=dict)
    units: str | None = None
    crs: str | int | None = None
    layer: str | None = None
    encoding: str | None = None


def fold(name: object) -> str:
    """A column name without its letter case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_\-\u200b]+", "", unicodedata.normalize("NFKC", str(name))).casefold()


@dataclass(frozen=True)
class Schema:
    """The columns that a reader knows: `numbers`, `text`, and `free` ones that may be either.

    `aliases` are other usual spellings, best first. `pattern` gives our name for an open-ended family of
    number columns, such as the measures, and None for any other name.
    """

    numbers: Collection[str] = ()
    text: Collection[str] = ()
    free: Collection[str] = ()
    aliases: Mapping[str, Sequence[str]] = field(default_factory=dict)
    pattern: Callable[[str], str | None] = lambda _: None
    has_units: bool = False
    coordinates: bool = False  # whether a table with no geometry has `lon` and `lat`, or `wkt`

    @property
    def names(self) -> list[str]:
        return [*self.text, *self.numbers, *self.free]

    def match(self, column: str) -> tuple[str, int] | None:
        """Our name for a column, and how far from that name its spelling is."""
        for name in self.names:
            spellings = [fold(spelling) for spelling in (name, *self.aliases.get(name, ()))]
            if fold(column) in spellings:
                return name, 0 if column == name else 1 + spellings.index(fold(column))
        patterned = self.pattern(column)
        return (patterned, 0) if patterned else None

    def ours(self, key: str, option: str, source: str) -> str:
        if not (found := self.match(key)):
            raise InputError(
                f"{source}: {option} has the unknown name {key!r}.{suggest(key, self.names)} The keys are "
                f"our names ({', '.join(self.names)}), not the file's."
            )
        return found[0]


class TableOptions(TypedDict, total=False):
    """The fields of `Table`, which every reader takes as keywords."""

    columns: Mapping[str, str]
    defaults: Mapping[str, Any]
    where: Mapping[str, Any]
    units: str | None
    crs: str | int | None
    layer: str | None
    encoding: str | None


def read_table(table: Table, schema: Schema, rows: pd.DataFrame | None = None) -> pd.DataFrame:
    """A file's rows, indexed by their place in it so that errors can name them.

    `rows` stands in for the file's own, where a format needs its own parser.
    """
    path, source = existing(table.file), str(table.file)
    if table.units is not None and not schema.has_units:
        raise InputError(f"{source}: this table holds no accelerations, so units has no meaning. Remove it.")
    flat = schema
    if schema.coordinates:
        flat = replace(schema, text=(*schema.text, "wkt"), numbers=(*schema.numbers, "lon", "lat"))
    named = {fold(name) for name in (*table.columns.values(), *table.where)}
    frame, is_text = (
        _rows(path, table, lambda cell: fold(cell) in named or bool(flat.match(cell)))
        if rows is None
        else (rows, False)
    )
    schema = schema if isinstance(frame, gpd.GeoDataFrame) else flat
    separator, preamble = frame.attrs.get("separator", ","), frame.attrs.get("preamble", "")
    frame = _tidy(frame, source, is_text)
    frame.attrs = {
        "source": source,
        "separator": separator,
        "preamble": preamble,
        "decimal": decimal_mark(frame, separator) if is_text else None,
    }

    theirs = _own_columns(frame, table, schema)
    for key, wanted in table.where.items():
        frame = _rows_where(frame, theirs.get(key) or _find(frame, key, "where"), wanted)
    if frame.empty:
        raise InputError(f"{source}: there are no rows of data. Check that this is the right file.")
    frame = _renamed(frame, theirs)
    for column in frame:
        if column in schema.text:
            frame[column] = unguarded(_as_text(frame[column]))
        elif column in theirs and column not in schema.free:
            frame[column] = to_numbers(frame, column)
        elif is_text:
            frame[column] = as_typed(frame[column], frame.attrs["decimal"])
    frame = frame.copy()  # in a few blocks again, or pandas warns when a column is added to a wide table
    for key, default in table.defaults.items():
        _fill(frame, schema.ours(key, "defaults", source), default, schema)
    return frame


def _rows(path: Path, table: Table, recognise: Recognise) -> tuple[pd.DataFrame, bool]:
    """The rows as the file has them, and whether all their cells are text."""
    suffix = path.suffix.lower()
    if suffix in (".xlsx", ".xlsm"):
        return read_sheet(path, table.layer, recognise), True
    if suffix not in TEXT_SUFFIXES or path.is_dir():
        return read_vector(path, table.layer, table.encoding), False
    if table.layer is not None:
        raise InputError(f"{path}: a text file has no layers. Remove layer.")
    return read_delimited(path, recognise, table.encoding), True


def _tidy(frame: pd.DataFrame, source: str, is_text: bool) -> pd.DataFrame:
    """Trim names and text, drop what is wholly empty, and give every column a name of its own."""
    names = [str(name).strip() for name in frame.columns]
    if is_text:
        cells = (frame.iloc[:, at].str.strip() for at in range(len(names)))
        frame = pd.concat([text.mask(text == "") for text in cells], axis=1, ignore_index=True)
        filled = frame.notna()
        keep = [bool(name) or filled[at].any() for at, name in enumerate(names)]
        frame = frame.loc[filled.any(axis=1), keep]
        names = [names[at] or f"column_{at + 1}" for at in frame.columns]
    if repeats := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"{source}: the header repeats {listing(repeats)}. Give each column its own name.")
    return frame.rename(columns=dict(zip(frame.columns, names, strict=True)))


def _find(frame: pd.DataFrame, name: str, option: str) -> str:
    found = [name] if name in frame else [column for column in frame if fold(column) == fold(name)]
    if len(found) != 1:
        raise InputError(
            f"{frame.attrs['source']}: {option} names {name!r}, which is not one of its columns "
            f"({listing(frame.columns, 15)}).{suggest(name, frame.columns)} Correct the name."
        )
    return found[0]


def _own_columns(frame: pd.DataFrame, table: Table, schema: Schema) -> dict[str, str]:
    """The file's column for each of our names: as mapped, or else by the nearest usual spelling."""
    source = frame.attrs["source"]
    mapped = {schema.ours(key, "columns", source): _find(frame, own, "columns") for key, own in table.columns.items()}
    candidates: dict[str, list[tuple[int, str]]] = {}
    for column in frame:
        if column not in mapped.values() and (found := schema.match(column)) and found[0] not in mapped:
            candidates.setdefault(found[0], []).append((found[1], column))
    for name, options in candidates.items():
        tied = [column for distance, column in options if distance == min(options)[0]]
        if len(tied) > 1:
            raise InputError(
                f'{source}: {name} could be {" or ".join(tied)}. Choose with columns = {{ "{name}" = "..." }}.'
            )
        mapped[name] = tied[0]
    return mapped


def _renamed(frame: pd.DataFrame, theirs: Mapping[str, str]) -> pd.DataFrame:
    """Give columns our names. One column may serve as two of ours, and none of the others is lost."""
    geometry = [frame.active_geometry_name] if isinstance(frame, gpd.GeoDataFrame) else []
    others = make_room(frame.drop(columns=list(set(theirs.values()))), theirs, keep=geometry)
    spare = iter(others.columns)
    order = [
        name for column in frame for name in ([ours for ours, own in theirs.items() if own == column] or [next(spare)])
    ]
    renamed = pd.concat([others, *(frame[own].rename(ours) for ours, own in theirs.items())], axis=1)[order]
    renamed.attrs = frame.attrs
    return renamed


def _as_text(values: pd.Series) -> pd.Series:
    if pd.api.types.is_float_dtype(values) and (values.dropna() % 1 == 0).all():
        values = values.astype("Int64")
    text = values.astype("str").str.strip()
    return text.mask(text == "")


def _rows_where(frame: pd.DataFrame, column: str, wanted: Any) -> pd.DataFrame:
    text, keep = _as_text(frame[column]), np.zeros(len(frame), bool)
    for value in wanted if isinstance(wanted, list | tuple | set) else [wanted]:
        if isinstance(value, str | bool):
            same = text == value if isinstance(value, str) else text.str.lower() == str(value).lower()
        else:
            same = to_numbers(frame, column) == value
        if not same.any():
            raise InputError(
                f"{frame.attrs['source']}: no row has {column} = {value!r}. Its values are "
                f"{listing(text.dropna().unique(), 10)}. Correct where."
            )
        keep |= same.to_numpy()
    return frame.loc[keep]


def _fill(frame: pd.DataFrame, name: str, default: Any, schema: Schema) -> None:
    source = frame.attrs["source"]
    if name in schema.text:
        default = str(default)
    elif name not in schema.free and (isinstance(default, str | bool) or not np.isfinite(default)):
        raise InputError(f"{source}: the default for {name} is {default!r}. Give a number, without quotes.")
    if name not in frame:
        frame[name] = default
    elif (blank := frame[name].isna()).any():
        frame[name] = frame[name].astype(object).fillna(default).infer_objects()
        warn(f"{source}: {name} is blank in {blank.sum():,} rows, which take the default {default!r}.")


def finished(frame: pd.DataFrame) -> pd.DataFrame:
    """A table for the user: indexed from 0, and still knowing its file."""
    frame = frame.reset_index(drop=True).copy()
    frame.attrs = {"source": frame.attrs["source"]}
    return frame


def levels_in_g(table: pd.DataFrame, columns: Sequence[str], options: TableOptions) -> pd.DataFrame:
    """Convert those of some columns that the table has from its `units`."""
    found = [column for column in columns if column in table]
    with blame(table.attrs["source"]):
        table.loc[:, found] = to_g(table[found].to_numpy(float), options.get("units") or "g")
    return table
