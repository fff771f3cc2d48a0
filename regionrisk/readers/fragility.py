"""Reading fragility curves and loss ratios from tables."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Unpack

import pandas as pd

from regionrisk.core.errors import InputError, nfc, refuse_rows, require_columns
from regionrisk.core.measures import Measure
from regionrisk.fragility import provenance
from regionrisk.fragility.bcm.ensemble import Ensemble
from regionrisk.fragility.frames.reading import KEYS
from regionrisk.fragility.ratios import RatioTable
from regionrisk.fragility.sets import FragilitySet
from regionrisk.fragility.vulnerability import Vulnerability, vulnerabilities_of
from regionrisk.readers.files.lists import Files, files_of, name_of
from regionrisk.readers.files.xml import is_xml
from regionrisk.readers.nrml.consequences import consequence_header, read_consequences
from regionrisk.readers.nrml.fragility import read_nrml_fragility, read_nrml_vulnerability
from regionrisk.readers.places import read_places
from regionrisk.readers.tables.table import Schema, Table, TableOptions, levels_in_g, read_table

_CURVES = Schema(
    text=(*KEYS, "from_state", "status", "procedure", *provenance.COLUMNS),
    numbers=("median", "beta", "level", "probability", "resample"),
    has_units=True,
)
_RATIOS = Schema(text=("taxonomy", "damage_state"), numbers=("ratio",), aliases={"ratio": ("loss_ratio",)})
_VULNERABILITY = Schema(
    text=("taxonomy", "im"), numbers=("level", "ratio", "cov"), aliases=_RATIOS.aliases, has_units=True
)
_CENSUS = Schema(text=("zone", "taxonomy"), numbers=("buildings", "vs30"), aliases={"buildings": ("count",)})
_OBSERVED = Schema(text=("taxonomy", "damage_state"), numbers=("level", "count"), has_units=True)


def read_fragility(
    file: Files, *, name: str | None = None, im: str | Measure | None = None, **options: Unpack[TableOptions]
) -> FragilitySet:
    """Read the columns taxonomy, im and damage_state, with median and beta or with level and probability.

    With a `resample` column too, the curves are an ensemble, and with `from_state` they are state-dependent.
    An .xml file is NRML, and `im` names its AvgSA.
    """
    name = name or files_of(file)[0].stem
    if nrml := _nrml_file(file, im, options):
        return read_nrml_fragility(nrml, name, im, options.get("encoding"))
    rows = read_table(Table(file, **options), _CURVES)
    curves = levels_in_g(rows, ["median", "level"], options)
    if "resample" in curves:
        return replace(Ensemble.from_frame(curves, name), fitted_under=provenance.from_columns(curves))
    return FragilitySet.from_frame(curves, name)


def _nrml_file(file: Files, im: object, options: TableOptions) -> Path | None:
    """The file, if it is NRML. An option that only the other format takes is refused."""
    paths = files_of(file)
    nrml = next((path for path in paths if is_xml(path)), None)
    if nrml and len(paths) > 1:
        raise InputError(f"{nrml}: only tables can be read as one with other files. Merge them, or give one.")
    unused = ["im"] if im else []
    if nrml:
        unused = [key for key, value in options.items() if value and key != "encoding"]
    if unused:
        raise InputError(f"{name_of(file)}: {unused[0]} has no meaning for this format. Remove it.")
    return nrml


def read_vulnerability(
    file: Files, *, im: str | Measure | None = None, **options: Unpack[TableOptions]
) -> dict[str, Vulnerability]:
    """Read NRML, or the columns taxonomy, im, level, ratio and perhaps cov."""
    if nrml := _nrml_file(file, im, options):
        return read_nrml_vulnerability(nrml, im, options.get("encoding"))
    rows = read_table(Table(file, **options), _VULNERABILITY)
    return vulnerabilities_of(levels_in_g(rows, ["level"], options))


def read_observed(file: Files, **options: Unpack[TableOptions]) -> pd.DataFrame:
    """Read the columns taxonomy, level, damage_state and count, for `combine_models`."""
    counts = read_table(Table(file, **options), _OBSERVED)
    return levels_in_g(counts, ["level"], options)


def read_census(file: Files, **options: Unpack[TableOptions]) -> pd.DataFrame:
    """Read the columns zone and buildings, with any taxonomy, position and vs30, for `complete_survey`."""
    census = read_places(Table(file, **options), _CENSUS, positions=False)
    require_columns(census, "zone", "buildings")
    return census


def read_ratios(
    file: Files, states: Sequence[str], *, consequence: str | None = None, **options: Unpack[TableOptions]
) -> dict[str, list[float]] | RatioTable:
    """Read the columns taxonomy, damage_state and ratio, into each class's ratios in the order of `states`.

    OpenQuake's consequence table, with a column for each state, gives a `RatioTable`. Where it holds several
    consequences or loss types, `where` picks one, or else the `consequence` of that name, such as "fatalities".
    """
    table = Table(file, **options)
    if header := consequence_header(table):
        return read_consequences(table, header, states, consequence)
    rows = read_table(table, _RATIOS)
    require_columns(rows, *_RATIOS.names)
    refuse_rows(rows, rows[_RATIOS.names].isna().any(axis=1), "a cell is blank. Fill it in.")
    rows["damage_state"] = rows["damage_state"].map(nfc)
    states = [nfc(state) for state in states]
    refuse_rows(
        rows,
        ~rows["damage_state"].isin(states),
        f"the damage state is not one of {list(states)}. Correct it.",
    )
    refuse_rows(rows, rows.duplicated(["taxonomy", "damage_state"]), "the row repeats a class and state. Keep one.")
    ratios = rows.pivot(index="taxonomy", columns="damage_state", values="ratio").reindex(columns=states)
    lacking = ratios.isna().any(axis=1)
    if lacking.any():
        raise InputError(
            f"{file}: {ratios.index[lacking][0]!r} lacks a state. Give it a ratio for each of {list(states)}."
        )
    return {taxonomy: row.tolist() for taxonomy, row in ratios.iterrows()}
