"""The joint fit: its cost on the whole L'Aquila survey, its forecasts, and the coverage of its intervals."""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import regionrisk as rr
from benchmarks.measure import SHARED, Row, against_floor, job, job_text
from regionrisk.jobs.study import Study
from tests.fragility.simulated import against_field_curves, survey_in_a_field
from tests.validation.forecast import read_survey, scores

TRIALS, FOLDS = 200, 4


def _forecasts() -> Iterator[Row]:
    shaking = Study(SHARED / "jobs/laquila_fit_joint.toml").shaking
    quarter, whole = read_survey(SHARED, "survey_quarter"), read_survey(SHARED, "survey")
    rest, towns = (
        whole[~whole["id"].isin(quarter["id"])],
        np.random.default_rng(0).permutation(whole["PRO_COM"].unique()),
    )
    folds = [
        (quarter[~quarter["PRO_COM"].isin(out)], whole[whole["PRO_COM"].isin(out)])
        for out in np.array_split(towns, FOLDS)
    ]
    for case, splits in (("A quarter forecasts the rest", [(quarter, rest)]), ("Municipalities held out", folds)):
        parts = [
            scores(seen, unseen, shaking, rr.fit_joint(seen, shaking, "SA(0.3)").fragility).assign(
                buildings=len(unseen)
            )
            for seen, unseen in splits
        ]
        for name, found in pd.concat(parts).groupby(level=0, sort=False):
            score = np.average(found["log score"], weights=found["buildings"])
            mean, square = np.average([found["mean error"], found["rms error"] ** 2], 1, found["municipalities"])
            errors = f"error in {found['municipalities'].sum():.0f} counts: mean {mean:.1f}, rms {square**0.5:.1f}"
            yield Row(f"{case}: {name}", f"log score {score:.3f}, {errors}")


def _coverage() -> Iterator[Row]:
    tables: dict[str, list[pd.DataFrame]] = {"joint": [], "ordinal": []}
    for seed in range(TRIALS):
        survey, shaking = survey_in_a_field(seed)
        tables["joint"].append(rr.fit_joint(survey, shaking, "PGA", seed=seed).table)
        tables["ordinal"].append(rr.fit_empirical(rr.attach_shaking(survey, shaking, "PGA"), "PGA").table)
    for name, own in tables.items():
        rows = against_field_curves(pd.concat(own))
        held = [rows[f"true_{k}"].between(rows[f"{k}_q05"], rows[f"{k}_q95"]).mean() for k in ("median", "beta")]
        bias = (rows["beta"] / rows["true_beta"]).median() - 1
        yield Row(
            f"Coverage, uncertain shaking: {name}",
            "median {:.0%}, beta {:.0%}; beta is off by {:+.0%}".format(*held, bias),
        )


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "job.toml").write_text(
            job_text("laquila_fit_joint").replace("survey_quarter", "survey")
        )
        yield against_floor("Joint fit: 56,410 buildings, with the report", job("fit", file, repeats=1), 200, 4)
    with warnings.catch_warnings(action="ignore"):
        yield from _forecasts()
        yield from _coverage()
