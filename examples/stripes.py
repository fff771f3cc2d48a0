"""The workflow of Iervolino (2022): three fits of the same stripes, each with its bootstrap. The runs are synthetic."""

import numpy as np
import pandas as pd

import regionrisk as rr

# 40 records at 8 levels. A drift of 0.02 has a true median of 0.8 g and a beta of 0.4.
record, level = (axis.ravel() for axis in np.meshgrid(range(40), [0.3, 0.45, 0.6, 0.8, 1.0, 1.3, 1.7, 2.2]))
drift = 0.02 * level / 0.8 * np.random.default_rng(1).lognormal(0, 0.4, len(level))
runs = pd.DataFrame({"record": record, "level": level, "demand": drift})

fits = {
    method: rr.fit_stripes(runs, "SA(1.0)", method=method, thresholds={"severe": 0.02}, collapse=0.1).table
    for method in ("likelihood", "probability-plot", "least-squares")
}
table = pd.concat(fits)[["median", "median_q05", "median_q95", "beta", "beta_rmse", "lumped_max"]].droplevel(1)
print(table.round(3).to_string())
