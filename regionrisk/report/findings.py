"""What a command found, for the files and the report to be made from."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import geopandas as gpd
import pandas as pd

from regionrisk.arrays import Array
from regionrisk.fragility.fitting.result import Fit
from regionrisk.fragility.sets import FragilitySet
from regionrisk.hazard.curves import HazardCurves
from regionrisk.inventory.grid import Grid


class Raster(NamedTuple):
    """Result columns on a grid. A column's band is named without the `prefix` that the file's name gives."""

    grid: Grid
    columns: dict[str, Array]
    prefix: str = ""


@dataclass
class Findings:
    """`layers`, `rasters` and `tables` are written under their names. `fits` has the job's own first."""

    summary: dict[str, Any] = field(default_factory=dict)
    layers: dict[str, gpd.GeoDataFrame] = field(default_factory=dict)
    rasters: dict[str, Raster] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    fragility: FragilitySet | None = None
    fits: list[Fit] = field(default_factory=list)
    hazard: list[HazardCurves] = field(default_factory=list)
