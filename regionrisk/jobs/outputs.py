"""The outputs that several commands share."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from regionrisk.arrays import Array
from regionrisk.intensity import Measure
from regionrisk.inventory.attach import ShakenBuildings
from regionrisk.inventory.grid import Grid, shaking_on
from regionrisk.io.geotiff import write_geotiff
from regionrisk.jobs.study import Study
from regionrisk.shaking.columns import with_columns
from regionrisk.shaking.conditioning import ConditionedShaking
from regionrisk.shaking.sites import WGS84, Sites

GEOPACKAGE = "results.gpkg"
Layers = dict[str, gpd.GeoDataFrame]


def earthquake_outputs(study: Study, measures: Sequence[Measure]) -> tuple[Layers, dict[str, Any]]:
    """The `ruptures` and `stations` layers, and the summary's account of each earthquake."""
    parts: dict[str, list[gpd.GeoDataFrame]] = {}
    accounts = []
    for shock in study.shaking.shocks:
        accounts.append(account := shock.describe())
        for member in shock.members:
            if not isinstance(member, ConditionedShaking):
                continue
            earthquake, model = member.earthquake, member.describe()["model"]
            if member is shock.members[0]:
                parts.setdefault("ruptures", []).append(earthquake.rupture.outline().assign(name=earthquake.name))
            if earthquake.stations is not None:
                shown = [*measures, *member.recorded_measures(measures)]
                stations = with_columns(
                    member.station_predictions(shown), {"earthquake": earthquake.name, "model": model}
                )
                parts.setdefault("stations", []).append(stations.to_crs(WGS84))
                account["stations_used"] = int(stations["status"].str.startswith("used").sum())
                terms = member.event_terms(shown).reset_index().assign(model=model)
                account["event_terms"] = [*account.get("event_terms", []), *terms.to_dict("records")]
    layers = {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items()}
    return layers, {"ims": [im.name for im in measures], "earthquakes": accounts}


def _provenance(study: Study) -> dict[str, str]:
    return {key: str(value) for key, value in study.shaking.describe().items()}


def write_shaking_maps(study: Study, measures: Sequence[Measure], folder: Path) -> None:
    if study.grid is None:
        return
    maps = shaking_on(study.grid, study.shaking, measures, study.grid_vs30)
    for im in measures:
        bands = {
            "median": (maps[f"{im.column}_median"], "g"),
            "sigma_ln": (maps[f"{im.column}_sigma_ln"], "1"),
        }
        write_geotiff(folder / "maps" / f"{im.column}.tif", study.grid, bands, im=im.name, **_provenance(study))


def write_loss_map(study: Study, path: Path, sites: Sites, band: str, loss: Array, value: Array) -> None:
    """Sum a loss in cells: on the job's grid if that holds every building, and else on one that does."""
    grid = study.grid
    if grid is None or (grid.cell_of(sites.lon, sites.lat) < 0).any():
        grid = Grid.around(sites.lon, sites.lat, *([grid.spacing_km] if grid else []))
    total, worth = (grid.sum(sites.lon, sites.lat, np.where(np.isnan(loss), np.nan, x)) for x in (loss, value))
    ratio = total / np.where(worth > 0, worth, np.nan)
    write_geotiff(path, grid, {band: (total, "value"), f"{path.stem}_ratio": (ratio, "1")})


@contextmanager
def field_sink(study: Study, shaken: ShakenBuildings, folder: Path) -> Iterator[Callable[[slice, Array], None] | None]:
    """Where to put blocks of fields, or None if the job does not keep them."""
    if not study.job.output.fields:
        yield None
        return
    from regionrisk.io.netcdf import field_writer

    attrs: dict[str, str | int] = {"seed": study.job.seed, **_provenance(study)}
    with field_writer(folder / "fields.nc", shaken, study.shaking.count(study.job.realizations), attrs) as write:
        yield write
