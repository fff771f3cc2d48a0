"""How often the 90% intervals hold the true curves, on surveys simulated in a field that the fit does not know."""

from collections.abc import Iterator

import pandas as pd

import regionrisk as rr
from benchmarks.measure import Row
from tests.fragility.simulated import against_field_curves, survey_in_a_field

TRIALS = 200


def rows() -> Iterator[Row]:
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
