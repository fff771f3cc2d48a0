"""Reading structural analyses and record spectra."""

from typing import Unpack

import pandas as pd

from regionrisk.intensity import as_measure
from regionrisk.io.files import FilePath
from regionrisk.io.tables import Schema, Table, TableOptions, levels_in_g, read_table
from regionrisk.shaking.stations import recording_name

_ANALYSES = Schema(
    text=("record", "building", "taxonomy", "damage_state"),
    numbers=("level", "demand", "runs", "failures", "period", "scale", "target_level", "magnitude", "distance"),
    free=("collapsed",),
    has_units=True,
)
_SPECTRA = Schema(text=("record",), aliases={"record": ("rsn",)}, pattern=recording_name, has_units=True)


def read_analyses(file: FilePath, **options: Unpack[TableOptions]) -> pd.DataFrame:
    """Read a table of runs, or of counts at each stripe, with its levels in g. It is indexed by line."""
    analyses = read_table(Table(file, **options), _ANALYSES)
    return levels_in_g(analyses, ["level", "target_level"], options)


def read_spectra(file: FilePath, **options: Unpack[TableOptions]) -> pd.DataFrame:
    """Read one spectrum a row, in g, with its `record`."""
    spectra = read_table(Table(file, **options), _SPECTRA)
    return levels_in_g(spectra, [c for c in spectra if recording_name(c) == c and as_measure(c)], options)
