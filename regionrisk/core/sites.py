"""Sites: the positions and ground conditions of a GeoDataFrame's rows, as plain arrays."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import Transformer

from regionrisk.core import plausible
from regionrisk.core.arrays import Array
from regionrisk.core.candidates import name_candidates
from regionrisk.core.errors import InputError, refuse_rows, require_columns, source_of
from regionrisk.core.geometry.points import held_coordinates
from regionrisk.core.ground.columns import SITE_COLUMNS, TAKEN, SiteColumns
from regionrisk.core.sphere import unit_vectors

WGS84 = "EPSG:4326"


@dataclass(frozen=True, eq=False)
class Sites:
    """Longitude and latitude in WGS 84 degrees, and Vs30 in m/s. `source` names them in messages.

    `columns` has whatever else is known of the ground, such as basin depths.
    """

    lon: Array
    lat: Array
    vs30: Array
    source: str = "the sites"
    behind_arc: Array | None = None
    ids: Array | None = None
    columns: SiteColumns = field(default_factory=SiteColumns)

    @classmethod
    def of(cls, frame: "gpd.GeoDataFrame | Sites", needs_vs30: bool = True) -> "Sites":
        """The sites of a table's rows. Unless it `needs_vs30`, a row may have none, and takes NaN."""
        if isinstance(frame, Sites):
            return frame
        vs30 = vs30_of(frame)
        if needs_vs30:
            require_columns(frame, "vs30")
            refuse_rows(frame, np.isnan(vs30), "there is no vs30. Fill it in, or give a Vs30 raster or points.")
        if "source" not in frame.attrs and "backarc" + TAKEN not in frame:  # a reader has said so itself
            name_candidates(frame, "backarc", "no site is behind the arc")
        columns = SiteColumns.of(frame)
        if "backarc" in frame and "backarc" in columns.faults:
            flags_of(frame, "backarc")  # a site's own is refused at once, since it can mean nothing else
        lon, lat = locate(frame)
        ids = frame["id"].array if "id" in frame else None
        return cls(lon, lat, vs30, source_of(frame, "the sites"), ids=ids).on(columns)

    def on(self, columns: SiteColumns) -> "Sites":
        """The same sites, with these site columns."""
        behind_arc = columns.filled("backarc", len(self)) if "backarc" in columns.values else None
        return replace(self, behind_arc=behind_arc, columns=columns.only(SITE_COLUMNS.keys() - {"backarc"}))

    @classmethod
    def one(cls, lon: float, lat: float, vs30: float) -> "Sites":
        site = gpd.GeoDataFrame({"vs30": [vs30]}, geometry=[shapely.Point(lon, lat)], crs=WGS84)
        site.attrs["source"] = "the site"
        return cls.of(site)

    @cached_property
    def vectors(self) -> Array:
        """Earth-centred unit vectors, (site, 3)."""
        return unit_vectors(self.lon, self.lat)

    @property
    def backarc(self) -> Array:
        """Whether each site is behind a subduction zone's volcanic arc. By default none is."""
        return np.zeros(len(self), bool) if self.behind_arc is None else self.behind_arc

    def input(self, name: str) -> Array:
        """`lon`, `lat`, `vs30` or a site column, as a model takes it. A column with a bad value is refused."""
        self.columns.require(name)
        if name in ("lon", "lat", "vs30", "backarc"):
            return getattr(self, name)
        return self.columns.filled(name, len(self))

    def keys(self, needed: Collection[str] = SITE_COLUMNS) -> pd.DataFrame:
        """Everything that a model may see of each site, NaN where unknown. Equal rows have the same shaking.

        `needed` leaves out the site columns that are not among some models' inputs.
        """
        always = {"lon": self.lon, "lat": self.lat, "vs30": self.vs30, "backarc": self.backarc}
        return pd.DataFrame({**always, **self.columns.only(needed).values})

    def __len__(self) -> int:
        return len(self.lon)

    def __getitem__(self, rows: Array | slice) -> "Sites":
        backarc = None if self.behind_arc is None else self.behind_arc[rows]
        ids = None if self.ids is None else self.ids[rows]
        subset = Sites(self.lon[rows], self.lat[rows], self.vs30[rows], self.source, backarc, ids, self.columns[rows])
        if "vectors" in vars(self):  # already computed, so hand them on
            vars(subset)["vectors"] = self.vectors[rows]
        return subset

    def without_ids(self) -> "Sites":
        """For taking many subsets: Arrow copies all of a column of text to take any of its rows."""
        unnamed = replace(self, ids=None)
        vars(unnamed)["vectors"] = self.vectors
        return unnamed

    def followed_by(self, more: "Sites") -> "Sites":
        """These sites and then `more`, without their ids."""
        lon = np.append(self.lon, more.lon)
        lat = np.append(self.lat, more.lat)
        vs30 = np.append(self.vs30, more.vs30)
        is_stated = self.behind_arc is not None or more.behind_arc is not None
        backarc = np.append(self.backarc, more.backarc) if is_stated else None
        columns = self.columns.followed_by(more.columns, len(self), len(more))
        return Sites(lon, lat, vs30, self.source, backarc, columns=columns)


def numbers_of(frame: pd.DataFrame, column: str, default: float = np.nan) -> Array:
    """A column as floats, NaN where blank, or `default` throughout if there is no such column."""
    alike = [name for name in frame.columns if str(name).strip().casefold() == column.casefold()]
    if alike and alike.count(column) != 1:
        raise InputError(f"{source_of(frame)}: it has the columns {alike}. Name exactly one of them {column!r}.")
    if column not in frame:
        return np.full(len(frame), default)
    values = pd.to_numeric(frame[column], errors="coerce").to_numpy(float, na_value=np.nan)
    bad = ~np.isfinite(values) & frame[column].notna().to_numpy()
    refuse_rows(frame, bad, f"{column} is not a finite number. Correct it or leave it blank.")
    return values


def flags_of(frame: pd.DataFrame, column: str) -> Array:
    """A column of yes and no, false where it is blank or absent."""
    if column not in frame:
        return np.zeros(len(frame), bool)
    words = frame[column].astype("str").fillna("0").str.strip().str.lower().str.removesuffix(".0")
    refuse_rows(frame, ~words.isin(["0", "1", "true", "false", "yes", "no"]), f"{column} is not 0 or 1. Correct it.")
    return words.isin(["1", "true", "yes"]).to_numpy()


def vs30_of(frame: pd.DataFrame) -> Array:
    """Each row's Vs30, NaN where it is blank, zero or negative."""
    vs30 = numbers_of(frame, "vs30")
    vs30 = np.where(vs30 > 0, vs30, np.nan)
    plausible.VS30.check_rows(frame, vs30)
    return vs30


def require_geometry(frame: gpd.GeoDataFrame) -> None:
    """Insist on a geometry in every row, and on a CRS that the coordinates can be in."""
    if not isinstance(frame, gpd.GeoDataFrame) or frame.active_geometry_name is None:
        raise InputError(f"{source_of(frame)}: there is no geometry. Pass a GeoDataFrame.")
    if frame.crs is None or not (frame.crs.is_geographic or frame.crs.is_projected):
        raise InputError(
            f'{source_of(frame)}: there is no CRS. State it: crs = "EPSG:4326" for longitude and '
            "latitude, or set_crs() on a GeoDataFrame."
        )
    west, south, east, north = _bounds(frame)
    refuse_rows(frame, ~np.isfinite(west + south), "there is no location. Give one, or remove the row.")
    if frame.crs.is_geographic:
        largest_lon = np.maximum(-west, east)
        largest_lat = np.maximum(-south, north)
        how = 'crs = "EPSG:..."' if "source" in frame.attrs else 'set_crs("EPSG:...", allow_override=True)'
        metres = f"the coordinates are too large for degrees. If they are metres, state their projected CRS: {how}."
        refuse_rows(frame, np.maximum(largest_lon, largest_lat) > 360, metres)
        refuse_rows(frame, largest_lat > 90, "the latitude is beyond 90 degrees. Are longitude and latitude swapped?")


def _bounds(frame: gpd.GeoDataFrame) -> Sequence[Array]:
    """Each row's west, south, east and north."""
    xy = held_coordinates(frame)
    if xy is None:
        return list(shapely.bounds(frame.geometry.to_numpy()).T)
    x, y = xy.T
    return x, y, x, y


def repaired(shapes: Array) -> Array:
    """Shapes with crossed edges untangled and overlapping parts merged.

    Where edges cross, areas of opposite sign cancel, which can put a centroid kilometres away.
    """
    invalid = ~shapely.is_valid(shapes)
    shapes = shapes.copy()
    shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure")
    return shapes


def _centres(frame: gpd.GeoDataFrame) -> Array:
    """The (row, 2) coordinates of each row's point or centroid, in the table's CRS."""
    shapes = frame.geometry.to_numpy()
    if (shapely.get_type_id(shapes) != shapely.GeometryType.POINT).any():
        west, _, east, _ = shapely.bounds(shapes).T
        split = frame.crs.is_geographic & (east - west > 180)  # by the antimeridian
        shapes = shapes.copy()
        shapes[split] = shapely.transform(shapes[split], lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]]))
        shapes = shapely.centroid(repaired(shapes))
    return shapely.get_coordinates(shapes)


def locate(frame: gpd.GeoDataFrame) -> tuple[Array, Array]:
    """The WGS 84 longitude and latitude of each row: its point, or the centroid of its footprint.

    They may be the table's own arrays, so copy them before any change.
    """
    require_geometry(frame)
    xy = held_coordinates(frame)
    lon, lat = (_centres(frame) if xy is None else xy).T
    if frame.crs != WGS84:
        lon, lat = Transformer.from_crs(frame.crs, WGS84, always_xy=True).transform(lon.copy(), lat.copy())
        refuse_rows(frame, ~np.isfinite(lon + lat), f"the point is not in {frame.crs.name}. Check the CRS.")
    return np.asarray(lon), np.asarray(lat)
