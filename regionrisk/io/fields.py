"""Given fields: OpenQuake's CSV export with its sites, or our fields.nc."""

import re
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from regionrisk.errors import InputError, blame, refuse_rows, require_columns, warn
from regionrisk.intensity import Measure, to_g
from regionrisk.io.files import FilePath, existing
from regionrisk.io.hazard import openquake_measure
from regionrisk.io.places import read_places
from regionrisk.io.tables import Schema, Table, TableOptions, read_table
from regionrisk.shaking.base import check_size
from regionrisk.shaking.given import MAX_DISTANCE_KM, GivenFields
from regionrisk.shaking.sites import locate

_SITE_ID = ("custom_site_id", "site_id", "sid")


def _field_column(name: str) -> str | None:
    found = re.fullmatch(r"(?i)(?:gmv_)?(pga|avgsa|(?:sa|sa_avg\d?|avgsa)\(.+\))", name.strip())
    return found and f"gmv_{found[1]}"


_FIELDS = Schema(
    text=("event", "site"),
    aliases={"event": ("event_id", "eid"), "site": _SITE_ID},
    pattern=_field_column,
    has_units=True,
)
_SITES = Schema(text=("site",), aliases={"site": (*_SITE_ID, "id")})


def read_fields(
    file: FilePath,
    sites: FilePath | Table | None = None,
    *,
    im: str | Measure | None = None,
    max_distance_km: float = MAX_DISTANCE_KM,
    name: str = "given fields",
    **options: Unpack[TableOptions],
) -> GivenFields:
    """Read equally likely fields. A table is joined to its `sites` by id, and `im` names its AvgSA."""
    if Path(file).suffix.lower() == ".nc":
        if sites is not None or any(options.values()):
            raise InputError(f"{file}: it holds its own sites and units. Remove sites and the table's options.")
        return _read_netcdf(file, name, max_distance_km)
    if sites is None:
        raise InputError(f"{file}: a table of fields needs its sites. Give sites, such as sitemesh.csv.")
    places = read_places(sites if isinstance(sites, Table) else Table(sites), _SITES)
    rows = read_table(Table(file, **options), _FIELDS)
    require_columns(rows, "event", "site")
    # OpenQuake's exports may have both kinds of id, so the two tables are joined on the one that they share.
    keys = [key for key in ("site", *_SITE_ID) if key in places and rows["site"].isin(places[key].astype("str")).all()]
    require_columns(places, "site")
    ids = places[keys[0] if keys else "site"].astype("str")
    refuse_rows(places, ids.duplicated() | ids.isna(), "the site's id is blank or repeated. Give each its own.")
    site, (event, events) = pd.Index(ids).get_indexer(rows["site"]), pd.factorize(rows["event"])
    columns = [column for column in rows if _field_column(column)]
    refuse_rows(rows, site < 0, f"the site is not in {places.attrs['source']}. Give the sites of the same export.")
    refuse_rows(
        rows,
        (event < 0) | rows.duplicated(["event", "site"]),
        "the event is blank, or repeats at this site. Keep one row.",
    )
    with blame(file):
        if not columns:
            raise InputError("there is no column of intensities. Name one like gmv_PGA.")
        values = to_g(rows[columns].to_numpy(float), options.get("units") or "g")
        refuse_rows(rows, ~(values >= 0).all(axis=1), "an intensity is blank or negative. Give it in g.")
        check_size(len(events), len(places), len(columns))
        intensity = np.zeros((len(events), len(places), len(columns)), np.float32)
        intensity[event, site] = values
        if absent := len(events) * len(places) - len(rows):
            warn(f"{file}: {absent:,} pairs of event and site have no row. As in OpenQuake, they have no shaking.")
        ims = [openquake_measure(column[4:], im if "avg" in column.lower() else None) for column in columns]
        return GivenFields(intensity, ims, *locate(places), name=name, max_distance_km=max_distance_km)


def _read_netcdf(file: FilePath, name: str, max_distance_km: float) -> GivenFields:
    import xarray as xr

    path = existing(file)
    with blame(file):
        try:
            with xr.open_dataset(path, engine="h5netcdf") as data:
                fields = data["intensity"].transpose("realization", "site", "im")
                check_size(*fields.shape)
                intensity, ims = (
                    to_g(fields.to_numpy(), fields.attrs["units"]),
                    [str(im) for im in data["im"].to_numpy()],
                )
                known = ~np.isnan(intensity).all(axis=(0, 2))  # buildings that had no shaking
                lon, lat = (data[axis].to_numpy()[known] for axis in ("lon", "lat"))
                ids = data["id"].to_numpy()[known] if "id" in data.variables else None
        except InputError:
            raise
        except (OSError, KeyError, ValueError) as error:
            raise InputError(
                f"not a fields.nc ({error}). It needs intensity(realization, site, im) with units, lon and lat."
            ) from None
        return GivenFields(intensity[:, known], ims, lon, lat, ids=ids, name=name, max_distance_km=max_distance_km)
