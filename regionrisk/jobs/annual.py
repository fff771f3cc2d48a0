"""`regionrisk annual`: annualised loss and damage rates, and the hazard behind them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from regionrisk.errors import warn
from regionrisk.hazard.curves import MAX_DISTANCE_KM, HazardCurves
from regionrisk.hazard.model import EventHazard
from regionrisk.hazard.sites import MERGE_KM
from regionrisk.intensity import Measure, parse_measures
from regionrisk.inventory.buildings import spread
from regionrisk.inventory.grid import grid_sites
from regionrisk.io.csv import write_csv
from regionrisk.io.geotiff import write_geotiff
from regionrisk.io.vector import write_geopackage
from regionrisk.jobs.outputs import GEOPACKAGE, write_loss_map
from regionrisk.jobs.study import Study
from regionrisk.risk.annual import Annual
from regionrisk.risk.event_losses import RETURN_PERIODS, label


def prepare(study: Study) -> Annual | None:
    """With events or sources and no buildings, the job is for the hazard alone."""
    keys, hazard = study.hazard_keys, study.hazard
    if isinstance(hazard, EventHazard):
        if study.grid:
            grid_sites(study.grid, study.grid_vs30)
        if not study.job.buildings:
            study.need(study.grid or keys.site, "[buildings], [grid] or hazard.site")
            hazard.averaging(parse_measures(study.need(study.ims, "ground_motion.ims")))
            return None
    merge_km = MERGE_KM if keys.merge_km is None else keys.merge_km
    return Annual(
        study.inputs, hazard, keys.max_distance_km or MAX_DISTANCE_KM, merge_km, study.loss.return_periods, study.ims
    )


def run(study: Study, folder: Path) -> dict[str, Any]:
    annual, summary, curves = prepare(study), {}, []
    measures = annual.measures if annual else parse_measures(study.ims)
    if annual:
        result = annual.run(study.job.realizations, study.job.seed, study.loss.bcm_sampling, study.loss.bcm_draws)
        summary, curves = result.summary, result.hazard
        zones = {} if result.zones is None else {"zones": result.zones}
        write_geopackage(folder / GEOPACKAGE, {"buildings": result.buildings} | zones)
        if "ael" in summary:
            ael, value = (result.buildings[column].to_numpy(float) for column in ("ael", "value"))
            write_loss_map(study, folder / "maps" / "ael.tif", annual.sites, "ael", ael, value)
        for name, table in (("event_losses", result.event_losses), ("loss_curves", result.loss_curves)):
            if table is not None:
                write_csv(folder / f"{name}.csv", table)
    if isinstance(study.hazard, EventHazard):
        summary["hazard"] = study.hazard.describe()
        _write_hazard(study, study.hazard, measures, curves, folder)
    return summary | {"ims": [im.name for im in measures]}


def _write_hazard(
    study: Study, hazard: EventHazard, measures: Sequence[Measure], curves: list[HazardCurves], folder: Path
) -> None:
    periods = study.loss.return_periods or RETURN_PERIODS
    if study.grid:
        cells, known = grid_sites(study.grid, study.grid_vs30)
        mapped = hazard.curves(cells, measures)
        for one in mapped:
            bands = {
                label(period): (spread(one.level_at(period), known).reshape(study.grid.shape), "g")
                for period in periods
            }
            write_geotiff(folder / "maps" / f"hazard_{one.im.column}.tif", study.grid, bands, im=one.im.name)
        curves = curves or mapped
    if study.hazard_keys.site:
        at_site = study.site_hazard.curves(measures)
        levels = [(one.im, period, one.level_at(period)[0]) for one in at_site for period in periods]
        parts = [
            study.site_hazard.disaggregate(im, level).assign(return_period=period)
            for im, period, level in levels
            if level > 0
        ]
        if len(parts) < len(levels):
            warn("the hazard at hazard.site does not reach some return periods, which are not disaggregated.")
        if parts:
            write_csv(folder / "disaggregation.csv", pd.concat(parts))
        write_csv(folder / "site_hazard_curves.csv", pd.concat(one.to_frame() for one in at_site))
    if curves:
        # Every other level is enough to plot or to reuse, and the file is large.
        thinned = (
            HazardCurves(c.im, c.levels[:, ::2], c.rates[:, ::2], np.round(c.lon, 7), np.round(c.lat, 7))
            for c in curves
        )
        write_csv(folder / "hazard_curves.csv", pd.concat(one.to_frame() for one in thinned))
