"""`regionrisk shaking`: shaking at buildings and on a grid."""

from pathlib import Path
from typing import Any

from regionrisk.intensity import Measure, parse_measures
from regionrisk.inventory.attach import ShakenBuildings
from regionrisk.inventory.buildings import Status, tally
from regionrisk.inventory.grid import grid_sites
from regionrisk.inventory.zones import Zoning
from regionrisk.io.vector import write_geopackage
from regionrisk.jobs.outputs import GEOPACKAGE, earthquake_outputs, field_sink, write_shaking_maps
from regionrisk.jobs.study import Study
from regionrisk.shaking.columns import with_columns
from regionrisk.shaking.sampling import stream


def prepare(study: Study) -> tuple[tuple[Measure, ...], ShakenBuildings | None]:
    job = study.job
    study.need(job.buildings or job.grid, "[buildings] or [grid]")
    if job.output.fields:
        study.need(job.buildings, "[buildings] to draw the fields at")
    ims = [curves.im.name for curves in study.fragility.values()] if job.fragility else []
    if job.fit and not job.fit.analyses:
        ims += job.fit.im.values() if isinstance(job.fit.im, dict) else [job.fit.im]
    ims += study.ims
    measures = parse_measures(study.need(ims, 'ground_motion.ims, such as ims = ["Sa_avg(0.25)"]'))
    if study.grid:
        study.shaking.at(grid_sites(study.grid, study.grid_vs30, study.shaking)[0], measures)
    if job.buildings is None:
        return measures, None
    return measures, ShakenBuildings(
        study.buildings, study.shaking, measures, Status(study.buildings, job.buildings.unmatched)
    )


def run(study: Study, folder: Path) -> dict[str, Any]:
    measures, shaken = prepare(study)
    layers, summary = earthquake_outputs(study, measures)
    if shaken:
        buildings, ok = shaken.buildings, shaken.status.ok
        columns: dict[str, Any] = shaken.columns() | {"status": shaken.status.labels}
        if study.zones is not None:
            zoning = Zoning(buildings, study.zones, study.zone_id)
            columns["zone"], layers["zones"] = zoning.labels(), zoning.table(ok, {})
        layers = {"buildings": with_columns(buildings, columns)} | layers
        summary |= tally(buildings, ok) | {"left_out": tally(buildings, ~ok)}
        with field_sink(study, shaken, folder) as keep:
            if keep:
                for block in stream(
                    shaken.local.sampler(), study.shaking.count(study.job.realizations), study.job.seed
                ):
                    keep(*block)
    write_shaking_maps(study, measures, folder)
    write_geopackage(folder / GEOPACKAGE, layers)
    return summary
