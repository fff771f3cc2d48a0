"""What resampled curves imply: Skoulidou and Romão (2019), Eng Struct, Eq. 3 and section 5."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from regionrisk.errors import InputError, warn
from regionrisk.fragility.fitting.result import COLUMNS, CURVE, Fit
from regionrisk.hazard.curves import Hazard, curves_for


def failure_rates(fit: Fit, hazard: Hazard) -> pd.DataFrame:
    """The fit's estimates and resamples, each with its annual `failure_rate` under one site's hazard.

    The estimates' `procedure` is "estimate". A tabulated fit's resamples are their lognormal summaries.
    """
    curves = _every_curve(fit).assign(failure_rate=np.nan)
    for taxonomy, own in fit.fragility.items():
        site = curves_for(hazard, own.im, f"the curves of {taxonomy}")
        if len(site) != 1:
            raise InputError(f"the hazard has {len(site)} sites. Give one, or choose it with site = [lon, lat].")
        shaking, rows = site.occurrences(), curves["taxonomy"] == taxonomy
        ln_median, beta = np.log(curves["median"][rows].to_numpy(float)), curves["beta"][rows].to_numpy(float)
        curves.loc[rows, "failure_rate"] = shaking.weight[:, 0] @ ndtr((shaking.mean - ln_median) / beta)
        rates, best = own.expected(shaking)[0], rows & (curves["procedure"] == "estimate")
        curves.loc[best, "failure_rate"] = np.where(curves["median"][best].notna(), rates, np.nan)
        top = own.expected(site.above_last_level())[0] - site.rates[0, -1] * own.exceedance(site.levels[0, -1])
        if np.any(np.maximum(own.expected(site.below_first_level())[0], top)[rates > 0] > 0.05 * rates[rates > 0]):
            warn(
                f"{taxonomy}: shaking beyond the ends of the hazard curve may add over 5% to a failure rate. Extend it."
            )
    return curves


def _every_curve(fit: Fit) -> pd.DataFrame:
    estimates = fit.table[COLUMNS].assign(procedure="estimate", resample=0)
    return pd.concat(
        [estimates[fit.resamples.columns], *([fit.resamples] if len(fit.resamples) else [])], ignore_index=True
    )


def resample_statistics(fit: Fit, hazard: Hazard | None = None) -> pd.DataFrame:
    """The `mean`, `std` and `cv` of the median, of beta and, given a hazard curve, of the failure rate.

    There is a row for each curve, procedure and quantity, beside its `estimate` and the resamples that `failed`.
    """
    if not len(fit.resamples):
        raise InputError("this fit has no resamples. Fit again with resampling.")
    curves = _every_curve(fit) if hazard is None else failure_rates(fit, hazard)
    long = curves.drop(columns="im").melt([*CURVE, "procedure", "resample"], var_name="quantity")
    best = long["procedure"] == "estimate"
    groups = long[~best].groupby([*CURVE, "procedure", "quantity"], sort=False)["value"]
    table = groups.agg(["mean", "std"]).assign(resamples=groups.size(), failed=groups.size() - groups.count())
    table = table.reset_index().join(
        long[best].set_index([*CURVE, "quantity"])["value"].rename("estimate"), [*CURVE, "quantity"]
    )
    columns = [*CURVE, "procedure", "quantity", "estimate", "mean", "std", "cv", "resamples", "failed"]
    return table.assign(cv=table["std"] / table["mean"])[columns]
