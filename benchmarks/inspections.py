"""Forecasts of each municipality's count of DS4 and DS5 at L'Aquila, from the few buildings that were inspected."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

import regionrisk as rr
from benchmarks.measure import SHARED, Row, against_floor, job, job_text
from regionrisk.core.sites import Sites
from regionrisk.jobs.inputs.earthquakes import read_shaking
from regionrisk.jobs.inputs.vs30 import Vs30Sources
from regionrisk.jobs.jobfile import read_job
from tests.validation.forecast import read_survey

IM = "Sa_avg(0.25)"
DRAWS = 5
MOST_ERROR = {0.01: 26.6, 0.05: 20.7, 0.25: 11.5}
ODDS = np.array([0.3, 1, 2, 2, 3, 3])
HEAVY = rr.Consequence("heavy", of="count", unit="buildings", ratios=[0, 0, 0, 1, 1])


def laquila() -> tuple[gpd.GeoDataFrame, rr.Shaking]:
    fit = read_job(SHARED / "jobs/laquila_fit_sa_avg.toml")
    return read_survey(SHARED, "survey"), read_shaking(fit, Vs30Sources(fit))


def synthetic(survey: gpd.GeoDataFrame, shaking: rr.Shaking, seed: int) -> gpd.GeoDataFrame:
    """The same buildings in one drawn field, with invented curves, and towns that shift and stretch them."""
    rng = np.random.default_rng(seed)
    ln_im = np.log(shaking.sample(Sites.of(survey), IM, 1, seed=seed).to_numpy().ravel())
    town, towns = pd.factorize(survey["PRO_COM"])
    kind, kinds = pd.factorize(survey["taxonomy"], sort=True)
    first = np.log(np.geomspace(0.07, 0.25, len(kinds)))[kind] + rng.normal(0, 0.2, len(towns))[town]
    gaps = np.array([0, 0.4, 0.15, 0.25, 0.45]) * rng.lognormal(0, 0.3, (len(towns), 5))[town]
    demand = ln_im + rng.normal(0, 0.5, len(survey)) - first
    return survey.assign(damage=np.sum(demand[:, None] > np.cumsum(gaps, axis=1), axis=1))


def forecast(
    survey: gpd.GeoDataFrame, shaking: rr.Shaking, chance: np.ndarray | float, seed: int, **options
) -> pd.Series:
    """The share of municipalities in their 90% range, the mean error, and the total over the true one."""
    seen = np.random.default_rng(seed).random(len(survey)) < chance
    buildings = survey.assign(damage=survey["damage"].where(seen))
    result = rr.scenario_loss(
        buildings, shaking, consequences=[HEAVY], zone_id="PRO_COM", update="joint", im=IM, seed=seed, **options
    )
    zones = result.zones.set_index("PRO_COM")
    true = (survey["damage"].astype(int) >= 4).groupby(survey["PRO_COM"]).sum().reindex(zones.index)
    total = result.summary["consequences"]["heavy"]
    return pd.Series(
        {
            "inside": true.between(zones["heavy_q05"], zones["heavy_q95"]).mean(),
            "error": (zones["heavy_mean"] - true).abs().mean(),
            "total": total["mean"] / true.sum(),
            "total inside": float(total["q05"] <= true.sum() <= total["q95"]),
        }
    )


def _row(case: str, runs: list[pd.Series], most_error: float = np.inf) -> Row:
    mean = pd.DataFrame(runs).mean()
    measured = f"{mean['inside']:.1%} in range, mean error {mean['error']:.1f}, total {mean['total'] - 1:+.1%}"
    measured += f" and in range in {mean['total inside'] * len(runs):.0f} of {len(runs)}"
    target = "85% to 95%" + (f", {most_error}" if np.isfinite(most_error) else "")
    return Row(case, measured, target, 0.85 <= mean["inside"] <= 0.95 and mean["error"] <= most_error)


def timed() -> Row:
    survey = pd.read_csv(SHARED / "data/laquila/survey.csv")
    survey["DamageState"] = survey["DamageState"].where(np.random.default_rng(0).random(len(survey)) < 0.05)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        survey.to_csv(folder / "survey.csv", index=False)
        text = job_text("laquila_scenario").replace(f"{SHARED}/data/laquila/survey.csv", "survey.csv")
        (folder / "job.toml").write_text(text.replace("[buildings]", '[buildings]\nupdate = "joint"'))
        usage = job("scenario", folder / "job.toml")
    return against_floor("Joint update: 56,410 buildings, 5% inspected, with the report", usage, 30, 4)


def rows() -> Iterator[Row]:
    yield timed()
    survey, shaking = laquila()
    for share, most_error in MOST_ERROR.items():
        yield _row(
            f"{share:.0%} inspected", [forecast(survey, shaking, share, seed) for seed in range(DRAWS)], most_error
        )
    for share in MOST_ERROR:
        runs = [forecast(synthetic(survey, shaking, 100 + seed), shaking, share, seed) for seed in range(DRAWS)]
        yield _row(f"{share:.0%} of a synthetic survey", runs)
    found = forecast(survey, shaking, 0.05 * ODDS[survey["damage"].astype(int)], 0, inspection_odds=ODDS)
    measured = f"total {found['total'] - 1:+.1%}, {found['inside']:.0%} in range, mean error {found['error']:.1f}"
    yield Row("Crews follow the damage, with the true odds", measured, "10%", abs(found["total"] - 1) <= 0.1)
