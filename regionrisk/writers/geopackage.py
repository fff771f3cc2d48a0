"""Writing results.gpkg, and giving any table the types that GIS formats have."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from regionrisk.core.columns import make_room
from regionrisk.core.errors import warn
from regionrisk.core.geometry.points import held_coordinates
from regionrisk.writers.batches import BATCH, arrow_batches

# Version 1.2 opens without a warning in the QGIS releases that are still in use.
_OPTIONS = {"VERSION": "1.2"}
# By default SQLite waits for the disk at each of GDAL's many steps, and fills the spatial index through a cache of 2 MB.
_SQLITE = {"OGR_SQLITE_SYNCHRONOUS": False, "OGR_SQLITE_CACHE": 128}


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    earlier = {name: pyogrio.get_gdal_config_option(name) for name in _SQLITE}
    pyogrio.set_gdal_config_options(_SQLITE)
    try:
        yield
    except (DataSourceError, DataLayerError) as error:
        raise OSError(f"{path.name} could not be written: {error}") from error
    finally:
        pyogrio.set_gdal_config_options(earlier)


def write_layer(frame: gpd.GeoDataFrame, path: Path, **options: Any) -> None:
    with _writing(path):
        pyogrio.write_dataframe(frame, path, **options)


def write_geopackage(path: Path, layers: Mapping[str, gpd.GeoDataFrame]) -> None:
    """Write each table as a layer. Columns that the format reserves, or cannot tell apart, are renamed."""
    for name, frame in layers.items():
        warn_of_measures(frame, name)
        frame = storable(make_room(frame, ["fid", "geom"], keep=[frame.active_geometry_name]))
        has_time_zones = any(isinstance(dtype, pd.DatetimeTZDtype) for dtype in frame.dtypes)
        is_quicker_in_batches = len(frame) > BATCH or held_coordinates(frame) is not None
        if is_quicker_in_batches and not has_time_zones:  # whose offsets only pyogrio's own conversion keeps
            _write_in_batches(frame, path, name)
        else:
            write_layer(frame, path, layer=name, use_arrow=True, dataset_options=_OPTIONS)


def warn_of_measures(frame: gpd.GeoDataFrame, name: str) -> None:
    if held_coordinates(frame) is None and shapely.has_m(frame.geometry.to_numpy()).any():
        warn(f"the results hold the {name} without the M (measure) values of their geometry.", rank="note")


def _write_in_batches(frame: gpd.GeoDataFrame, path: Path, layer: str) -> None:
    types = geometry_types(frame)
    is_one_kind = len({name.removesuffix(" Z") for name in types}) == 1
    epsg = frame.crs.to_epsg()
    with _writing(path):
        pyogrio.write_arrow(
            arrow_batches(frame),
            path,
            layer=layer,
            driver="GPKG",
            geometry_name=frame.active_geometry_name,
            geometry_type=types[-1] if is_one_kind else "Unknown",
            crs=f"EPSG:{epsg}" if epsg else frame.crs.to_wkt("WKT1_GDAL"),
            dataset_options=_OPTIONS,
        )


def geometry_types(frame: gpd.GeoDataFrame) -> list[str]:
    """The kinds of shape in a layer, such as "Point" and "Point Z", in the order of the alphabet."""
    if held_coordinates(frame) is not None:
        return ["Point"]
    shapes = frame.geometry.to_numpy()
    shapes = shapes[~shapely.is_missing(shapes)]
    _, examples = np.unique(2 * shapely.get_type_id(shapes) + shapely.has_z(shapes), return_index=True)
    return sorted(shape.geom_type + (" Z" if shape.has_z else "") for shape in shapes[examples])


def storable(frame: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """A copy that every format can hold."""
    stored = frame.copy(deep=False)
    for column in frame.columns.drop(frame.active_geometry_name):
        stored[column] = _storable_column(frame[column])
    if held_coordinates(frame) is None:
        stored[frame.active_geometry_name] = _storable_shapes(frame.geometry)
    return stored


def _storable_column(values: pd.Series) -> pd.Series:
    """A column in a type that GIS formats have: anything else becomes text."""
    if isinstance(values.dtype, gpd.array.GeometryDtype):
        return gpd.GeoSeries(values).to_wkt(rounding_precision=-1).astype("str")
    if values.dtype == np.float16:
        return values.astype(np.float32)
    if values.dtype.kind == "u" and (values > np.iinfo(np.int64).max).any():
        return values.astype("str")
    if values.dtype.kind in "biufM":
        return values
    if pd.api.types.infer_dtype(values) in ("bytes", "date"):
        return values.astype(object)
    return values.astype("str")


def _storable_shapes(geometry: gpd.GeoSeries) -> gpd.GeoSeries:
    """Shapes without M values, and without heights where those are not numbers."""
    shapes = geometry.to_numpy().copy()
    measured = shapely.has_m(shapes)
    shapes[measured] = shapely.from_wkb(shapely.to_wkb(shapes[measured], output_dimension=3))
    flat = measured & ~shapely.has_z(geometry.to_numpy())
    with_heights = np.flatnonzero(shapely.has_z(shapes))
    points, shape_of_point = shapely.get_coordinates(shapes[with_heights], include_z=True, return_index=True)
    bad_height = ~np.isfinite(points[:, 2])
    flat[with_heights[shape_of_point[bad_height]]] = True
    shapes[flat] = shapely.force_2d(shapes[flat])
    return gpd.GeoSeries(shapes, index=geometry.index, crs=geometry.crs)
