"""`regionrisk scenario`: shaking, damage and loss of one earthquake."""

from pathlib import Path
from typing import Any

from regionrisk.inventory.grid import grid_sites
from regionrisk.io.vector import write_geopackage
from regionrisk.jobs.outputs import (
    GEOPACKAGE,
    earthquake_outputs,
    field_sink,
    write_loss_map,
    write_shaking_maps,
)
from regionrisk.jobs.study import Study
from regionrisk.risk.scenario import Scenario


def prepare(study: Study) -> Scenario:
    inputs = study.buildings, study.shaking, study.fragility, study.ratios, study.zones, study.zone_id
    scenario = Scenario(*inputs, study.inventory.unmatched, study.ims)
    if study.grid:
        study.shaking.at(grid_sites(study.grid, study.grid_vs30)[0], scenario.shaken.local.measures)
    return scenario


def run(study: Study, folder: Path) -> dict[str, Any]:
    scenario = prepare(study)
    measures = scenario.shaken.local.measures
    with field_sink(study, scenario.shaken, folder) as keep:
        result = scenario.run(study.job.realizations, study.job.seed, keep)

    layers, summary = earthquake_outputs(study, measures)
    zones = {} if result.zones is None else {"zones": result.zones}
    write_geopackage(folder / GEOPACKAGE, {"buildings": result.buildings} | zones | layers)
    write_shaking_maps(study, measures, folder)
    if "loss" in result.totals:
        result.totals["loss"].to_csv(folder / "losses.csv", lineterminator="\n")
        loss, value = (result.buildings[column].to_numpy(float) for column in ("loss_mean", "value"))
        write_loss_map(study, folder / "maps" / "loss.tif", scenario.shaken.sites, "loss_mean", loss, value)
    return result.summary | summary
