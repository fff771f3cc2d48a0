"""The workflow of Skoulidou and Romão (2019): how much a curve and its failure rate depend on the choice of records.

The spectra, the runs and the hazard curve are synthetic.
"""

import numpy as np
import pandas as pd

import regionrisk as rr

rng, periods = np.random.default_rng(1), np.geomspace(0.05, 4, 25).round(3)
alike = np.exp(-np.abs(np.log(periods[:, None] / periods)) / 2)
ln_sa = rng.multivariate_normal(-1 - np.log1p(periods), 0.36 * alike, 60, method="cholesky")
spectra = pd.DataFrame(np.exp(ln_sa), columns=[f"SA({period})" for period in periods]).assign(record=range(60))

record, level = (axis.ravel() for axis in np.meshgrid(range(60), [0.3, 0.45, 0.6, 0.8, 1.0, 1.3, 1.7, 2.2]))
runs = pd.DataFrame({"record": record, "level": level, "demand": 0.025 * level * rng.lognormal(0, 0.4, 60)[record]})

levels = np.geomspace(0.05, 10, 30)
hazard = rr.HazardCurves("SA(1.0)", levels, 1e-4 * levels**-2.5)

fit = rr.fit_stripes(
    runs,
    "SA(1.0)",
    thresholds={"severe": 0.02},
    capacity_beta=0.2,
    resampling="regroup",
    group_size=20,
    resamples=100,
    spectra=spectra,
)
table = rr.resample_statistics(fit, hazard)
print(table[["procedure", "quantity", "estimate", "mean", "std", "cv"]].to_string(index=False))
