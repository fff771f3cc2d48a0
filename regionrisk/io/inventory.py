"""Reading buildings, zones and Vs30."""

from pathlib import Path
from typing import Unpack

import geopandas as gpd
import numpy as np

from regionrisk.errors import InputError, blame, name_rows, refuse_rows, require_columns, warn
from regionrisk.inventory.taxonomy import checked_map
from regionrisk.inventory.vs30 import MAX_DISTANCE_KM, NearestVs30, Vs30Source
from regionrisk.inventory.zones import zone_ids
from regionrisk.io.files import FilePath
from regionrisk.io.places import read_places
from regionrisk.io.tables import Schema, Table, TableOptions, finished, read_table
from regionrisk.shaking.sites import vs30_of

RASTER_SUFFIXES = (".tif", ".tiff", ".asc", ".grd", ".nc", ".img", ".bil")
_BUILDINGS = Schema(
    text=("id", "taxonomy"), numbers=("vs30", "value", "count"), free=("damage",), aliases={"count": ("value-number",)}
)


def read_buildings(file: FilePath, **options: Unpack[TableOptions]) -> gpd.GeoDataFrame:
    """Read an inventory or a survey: every row and column, with our names where we have one.

    Rows with no `id` column are numbered from 0.
    """
    buildings = read_places(Table(file, **options), _BUILDINGS)
    vs30_of(buildings)
    for column in {"value", "count"} & set(buildings):
        refuse_rows(buildings, buildings[column] < 0, f"{column} is negative. Give zero or more.")
    if "count" not in buildings and (hints := [c for c in buildings if c.casefold() in ("number", "buildings")]):
        warn(
            f'{file}: each row counts as one building. If {hints[0]} is their number, give columns = {{ count = "{hints[0]}" }}.'
        )
    if "id" not in buildings:
        buildings.insert(0, "id", np.arange(len(buildings)).astype(str))
    elif (repeated := buildings["id"].duplicated() & buildings["id"].notna()).any():
        warn(f"{name_rows(buildings, repeated)}: the id repeats an earlier one. Every row is counted.")
    return finished(buildings)


def read_zones(file: FilePath, *, id: str | None = None, **options: Unpack[TableOptions]) -> gpd.GeoDataFrame:
    """Read polygons with all their columns. The column `id`, if one is named, must tell them apart."""
    zones = read_places(Table(file, **options), Schema())
    zone_ids(zones, id)
    return finished(zones)


def read_vs30(file: FilePath, *, max_distance_km: float | None = None, **options: Unpack[TableOptions]) -> Vs30Source:
    """A function of (lon, lat) that gives Vs30: from a raster's first band, or from the nearest point.

    A value of zero or less means no data.
    """
    if Path(file).suffix.lower() not in RASTER_SUFFIXES:
        points = read_places(Table(file, **options), Schema(numbers=("vs30",)))
        if not (points.geom_type == "Point").all():
            raise InputError(f"{file}: Vs30 must be given at points. Convert other shapes to a raster.")
        return NearestVs30(points, MAX_DISTANCE_KM if max_distance_km is None else max_distance_km)

    from regionrisk.io.geotiff import RasterLookup

    if unused := [
        key for key, value in {**options, "max_distance_km": max_distance_km}.items() if value and key != "crs"
    ]:
        raise InputError(f"{file}: {unused[0]} has no meaning for a raster. Remove it.")
    return RasterLookup(file, options.get("crs"))


def read_taxonomy_map(file: FilePath, **options: Unpack[TableOptions]) -> dict[str, dict[str, float]]:
    """Read the columns taxonomy, class and perhaps weight. OpenQuake's `conversion` and `risk_id` are the class."""
    schema = Schema(text=("taxonomy", "class"), numbers=("weight",), aliases={"class": ("conversion", "risk_id")})
    rows = read_table(Table(file, **options), schema)
    require_columns(rows, "taxonomy", "class")
    rows = rows.assign(weight=rows.get("weight", 1.0))
    refuse_rows(rows, rows[schema.names].isna().any(axis=1), "a cell is blank. Fill it in.")
    refuse_rows(
        rows,
        rows.duplicated(["taxonomy", "class"]),
        "the row repeats a taxonomy and class. Keep one, or choose with where.",
    )
    with blame(file):
        return checked_map(
            {name: dict(zip(own["class"], own["weight"], strict=True)) for name, own in rows.groupby("taxonomy")}
        )
