"""`regionrisk scenario`: shaking, damage and loss of one earthquake."""

from pathlib import Path
from typing import Any

from regionrisk.inventory.grid import grid_sites
from regionrisk.io.csv import write_csv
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
    scenario = Scenario(study.inputs, study.shaking, study.ims)
    if study.grid:
        study.shaking.at(grid_sites(study.grid, study.grid_vs30, study.shaking)[0], scenario.shaken.local.measures)
    return scenario


def run(study: Study, folder: Path) -> dict[str, Any]:
    scenario = prepare(study)
    measures = scenario.shaken.local.measures
    with field_sink(study, scenario.shaken, folder) as keep:
        result = scenario.run(
            study.job.realizations, study.job.seed, study.loss.bcm_sampling, study.loss.bcm_draws, keep
        )

    layers, summary = earthquake_outputs(study, measures)
    zones = {} if result.zones is None else {"zones": result.zones}
    write_geopackage(folder / GEOPACKAGE, {"buildings": result.buildings} | zones | layers)
    write_shaking_maps(study, measures, folder)
    if "loss" in result.totals:
        result.totals["loss"].to_csv(folder / "losses.csv", lineterminator="\n")
        write_csv(folder / "loss_curves.csv", result.loss_curves())
        loss, value = (result.buildings[column].to_numpy(float) for column in ("loss_mean", "value"))
        write_loss_map(study, folder / "maps" / "loss.tif", scenario.shaken.sites, "loss_mean", loss, value)
    return result.summary | summary
