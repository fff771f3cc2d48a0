"""fields.nc: every realisation, written block by block."""

import io
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
from pyproj import CRS

from regionrisk import __version__
from regionrisk.core.arrays import Array
from regionrisk.core.errors import InputError
from regionrisk.core.sites import WGS84
from regionrisk.inventory.attach import ShakenBuildings


class _Guarded(io.FileIO):
    """A file that keeps a failed write from HDF5, which would crash on it, and raises it afterwards."""

    _failure: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        try:
            rest = view
            while len(rest) and not self._failure:
                rest = rest[super().write(rest) :]
        except OSError as failure:
            self._failure = failure
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as failure:
            self._failure = failure
            return size or 0

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def __exit__(self, *raised: Any) -> None:
        self.close()
        self.check()


@contextmanager
def field_writer(
    path: Path, shaken: ShakenBuildings, realizations: int, attrs: dict[str, str | int]
) -> Iterator[Callable[[slice, Array], None]]:
    """Give a function that stores blocks of `intensity(realization, site, im)` in g.

    The sites are the buildings in their order, with NaN for those that have no shaking.
    """
    sites = shaken.sites
    measures = shaken.local.measures
    size = 4 * realizations * len(sites) * len(measures)  # bytes
    free = shutil.disk_usage(path.parent).free
    if size > free:
        raise InputError(
            f"fields.nc would take {size / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB are free. "
            "Free some, or keep fewer fields."
        )
    with _Guarded(path, "w+") as stream:
        _write_frame(stream, shaken, realizations, attrs)
        stream.check()
        with h5py.File(stream, "r+") as file:  # h5netcdf takes longer to look a variable up than to write a block
            intensity = file["intensity"]

            def write(rows: slice, block: Array) -> None:
                if block.shape[1] != len(sites):  # some buildings share a site, or have none
                    block = block[:, shaken.site]
                    block[:, ~shaken.shaken] = np.nan
                intensity[rows] = block
                stream.check()

            yield write


def _write_frame(stream: io.FileIO, shaken: ShakenBuildings, realizations: int, attrs: dict[str, str | int]) -> None:
    """All but the intensities' values."""
    with h5netcdf.File(stream, "w") as file:
        file.attrs.update(
            attrs, Conventions="CF-1.8", title="Ground-motion fields", history=f"regionrisk {__version__}"
        )
        file.dimensions = {"realization": realizations, "site": len(shaken.sites), "im": len(shaken.local.measures)}
        _write_coordinates(file, shaken, realizations)
        intensity = file.create_variable("intensity", ("realization", "site", "im"), np.float32)
        intensity.attrs.update(
            long_name="spectral acceleration", units="g", coordinates="id lon lat", grid_mapping="crs"
        )
        intensity.attrs.update(comment="g is standard gravity, 9.80665 m s-2", _FillValue=np.float32(np.nan))


def _write_coordinates(file: h5netcdf.File, shaken: ShakenBuildings, realizations: int) -> None:
    """The variables that say which realisation, building and measure each value belongs to."""

    def add(name: str, dimension: str, values: Array, **attrs: str) -> None:
        dtype = h5py.string_dtype() if values.dtype == object else None
        variable = file.create_variable(name, (dimension,), dtype, data=values)
        variable.attrs.update(attrs)

    sites = shaken.sites
    realization_numbers = np.arange(realizations, dtype=np.int32)
    site_numbers = np.arange(len(sites), dtype=np.int32)
    im_names = np.array([im.name for im in shaken.local.measures], object)
    ids = np.array(shaken.buildings["id"].fillna(""), object)

    add(
        "realization",
        "realization",
        realization_numbers,
        standard_name="realization",
        long_name="realization",
        units="1",
    )
    add("site", "site", site_numbers, long_name="site", units="1")
    file.create_variable("crs", (), np.int32).attrs.update(CRS(WGS84).to_cf())
    add("im", "im", im_names, long_name="intensity measure")
    add("id", "site", ids, long_name="building id")
    add("lon", "site", sites.lon, standard_name="longitude", units="degrees_east")
    add("lat", "site", sites.lat, standard_name="latitude", units="degrees_north")
