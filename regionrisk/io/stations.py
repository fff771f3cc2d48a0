"""Reading station recordings from a table."""

from typing import Unpack

import geopandas as gpd
import numpy as np

from regionrisk.errors import InputError, blame
from regionrisk.intensity import as_measure, to_g
from regionrisk.io.files import FilePath
from regionrisk.io.places import read_places
from regionrisk.io.tables import Schema, Table, TableOptions, finished
from regionrisk.shaking.sites import vs30_of
from regionrisk.shaking.stations import recording_name

_STATIONS = Schema(
    text=("id",), numbers=("vs30",), aliases={"id": ("station_id",)}, pattern=recording_name, has_units=True
)


def read_stations(file: FilePath, **options: Unpack[TableOptions]) -> gpd.GeoDataFrame:
    """Read stations, with their recordings converted from `units` to g.

    Blank values, and values of zero or less such as -999, are missing.
    """
    table = Table(file, **options)
    stations = read_places(table, _STATIONS)
    vs30_of(stations)
    columns = [column for column in stations if recording_name(column) == column and as_measure(column)]
    values = stations[columns].to_numpy(float)
    with blame(file):
        in_g = to_g(values, table.units or "g")
        # Logarithms of real recordings lie between -20 and 0. Markers of missing values lie lower, or repeat.
        logarithms = np.unique(values[(values > -20) & (in_g < 0)])
        if len(logarithms) > max(1, (values > 0).sum()):
            raise InputError('most recordings are negative. If they are logarithms, give units = "ln g".')
        if np.isinf(in_g).any():
            raise InputError('the recordings are too large to be logarithms. Correct units = "ln g".')
    stations[columns] = np.where((in_g > 0) & (values > -20), in_g, np.nan)
    if "id" not in stations:
        stations.insert(0, "id", np.arange(len(stations)).astype(str))
    return finished(stations)
