"""A job's inputs, each read when it is first needed."""

import hashlib
import os
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import geopandas as gpd
import numpy as np

from regionrisk.errors import InputError, blame, warn
from regionrisk.fragility.published import builtin_fragility
from regionrisk.fragility.sets import FragilitySet
from regionrisk.hazard.curves import HazardCurves
from regionrisk.inventory.grid import Grid
from regionrisk.inventory.vs30 import Vs30Source, attach_vs30
from regionrisk.io.fragility import read_fragility, read_ratios
from regionrisk.io.hazard import read_hazard
from regionrisk.io.inventory import read_buildings, read_vs30, read_zones
from regionrisk.io.ruptures import read_rupture
from regionrisk.io.stations import read_stations
from regionrisk.jobs.jobfile import read_job
from regionrisk.jobs.schema import BuildingsSection, EarthquakeSection, Hypocentre, PointFile, TableFile
from regionrisk.risk.portfolio import Ratios
from regionrisk.shaking.base import Shaking
from regionrisk.shaking.conditioning import Earthquake, condition
from regionrisk.shaking.correlation import get_correlation
from regionrisk.shaking.models import get_model
from regionrisk.shaking.rupture import Rupture
from regionrisk.shaking.sequence import envelope
from regionrisk.shaking.sites import vs30_of

T = TypeVar("T")


class Study:
    """A job file and what it names."""

    def __init__(self, path: Path) -> None:
        self.path, self.job = path, read_job(path)
        self._files = [path]

    def need(self, section: T | None, name: str) -> T:
        if not section:
            raise InputError(f"{self.path}: this command needs {name}. Add it to the job.")
        return section

    def use(self, file: Path) -> Path:
        """Note that a file is an input."""
        self._files.append(file)
        return file

    def hashes(self) -> dict[str, str]:
        """The SHA-256 of every file read, by its path from the job's folder."""
        hashes = {}
        for file in dict.fromkeys(self._files):
            parts = [file.with_suffix(suffix) for suffix in (".dbf", ".prj")] if file.suffix == ".shp" else []
            for part in filter(Path.is_file, [file, *parts]):
                name = part if part.drive != self.path.drive else Path(os.path.relpath(part, self.path.parent))
                with part.open("rb") as stream:
                    hashes[name.as_posix()] = hashlib.file_digest(stream, "sha256").hexdigest()
        return hashes

    @property
    def ims(self) -> list[str]:
        return self.job.ground_motion.ims if self.job.ground_motion else []

    @property
    def inventory(self) -> BuildingsSection:
        return self.need(self.job.buildings, "[buildings]")

    @cached_property
    def buildings(self) -> gpd.GeoDataFrame:
        buildings = read_buildings(self.use(self.inventory.file), **self.inventory.options())
        return buildings if self._site_vs30 is None else self._with_vs30(buildings, self._site_vs30)

    @cached_property
    def zones(self) -> gpd.GeoDataFrame | None:
        zones = self.job.zones
        return zones and read_zones(self.use(zones.file), id=zones.id, **zones.options())

    @property
    def zone_id(self) -> str | None:
        return self.job.zones.id if self.job.zones else None

    @cached_property
    def grid(self) -> Grid | None:
        if self.job.grid is None:
            return None
        west, south, east, north = self.job.grid.bounds
        with blame(f"{self.path}: grid"):
            return Grid((west, south, east, north), self.job.grid.spacing_km)

    @cached_property
    def _site_vs30(self) -> Vs30Source | None:
        return self._vs30(self.job.buildings.vs30 if self.job.buildings else None)

    @cached_property
    def grid_vs30(self) -> Vs30Source:
        return self._vs30(self.job.grid.vs30 if self.job.grid else None) or self.need(self._site_vs30, "grid.vs30")

    def _vs30(self, key: float | PointFile | None) -> Vs30Source | None:
        if not isinstance(key, PointFile):
            return key
        return read_vs30(self.use(key.file), max_distance_km=key.max_distance_km, **key.options())

    def _with_vs30(self, sites: gpd.GeoDataFrame, source: Vs30Source) -> gpd.GeoDataFrame:
        with blame(f"{self.path}: vs30"):
            return attach_vs30(sites, source)

    @cached_property
    def fragility(self) -> FragilitySet:
        (entry,) = self.need(self.job.fragility, "[[fragility]]")
        if entry.file:
            return read_fragility(self.use(entry.file), name=entry.name, **entry.options())
        with blame(f"{self.path}: fragility.builtin"):
            return builtin_fragility(str(entry.builtin))

    @cached_property
    def ratios(self) -> Ratios | None:
        ratios = self.job.loss.ratios if self.job.loss else None
        if isinstance(ratios, TableFile):
            return read_ratios(self.use(ratios.file), self.fragility.states, **ratios.options())
        return ratios

    @cached_property
    def hazard_curves(self) -> list[HazardCurves]:
        files = self.need(self.need(self.job.hazard, "[hazard]").curves, "hazard.curves")
        return [
            curves for f in files for curves in read_hazard(self.use(f.file), im=f.im, years=f.years, **f.options())
        ]

    @cached_property
    def shaking(self) -> Shaking:
        return envelope([self._shock(entry) for entry in self.need(self.job.earthquakes, "[[earthquakes]]")])

    def _shock(self, entry: EarthquakeSection) -> Shaking:
        keys = self.need(self.job.ground_motion, "[ground_motion]")
        with blame(f"{self.path}: ground_motion"):
            model, correlation = get_model(keys.model), get_correlation(keys.correlation)
        earthquake = Earthquake(self._rupture(entry), self._stations(entry), entry.name)
        return condition(earthquake, model, correlation=correlation, conditioning=keys.conditioning)

    def _rupture(self, entry: EarthquakeSection) -> Rupture:
        if not isinstance(entry.rupture, Hypocentre):
            return read_rupture(self.use(entry.rupture), magnitude=entry.magnitude, rake=entry.rake)
        with blame(f"{self.path}: earthquake {entry.name!r}"):
            if entry.magnitude is None:
                raise InputError("a rupture from a hypocentre needs a magnitude. Add it beside rupture.")
            return Rupture.from_hypocentre(**entry.rupture.model_dump(), magnitude=entry.magnitude, rake=entry.rake)

    def _stations(self, entry: EarthquakeSection) -> gpd.GeoDataFrame | None:
        if entry.stations is None:
            warn(f"{entry.name}: there are no stations, so the shaking is the model's alone, unconditioned.")
            return None
        stations = read_stations(self.use(entry.stations.file), **entry.stations.options())
        lacking = np.isnan(vs30_of(stations))
        if lacking.any() and (source := self._site_vs30 or (self.job.grid and self.grid_vs30)):
            warn(f"{entry.stations.file}: {lacking.sum():,} stations have no vs30, and take the job's.")
            return self._with_vs30(stations, source)
        return stations
