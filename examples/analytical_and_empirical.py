"""The workflow of Nafeh and O'Reilly (2024): a class's curves from analyses, set against those from a survey.

The analyses and the survey are synthetic.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import regionrisk as rr

DATA, IM = Path(__file__).parents[1] / "data/synthetic", "Sa_avg(0.25)"

# A cloud of 80 runs for each of six buildings, which total variance merges into their class.
rng, building = np.random.default_rng(1), np.repeat(range(6), 80)
level = rng.lognormal(np.log(0.4), 0.8, len(building))
drift = 0.0016 * (level / 0.2) ** 1.4 * rng.lognormal(0, 0.15, 6)[building] * rng.lognormal(0, 0.35, len(building))
runs = pd.DataFrame({"taxonomy": "LC-LR", "building": building, "level": level, "demand": drift})
thresholds = {"SLO": 0.0016, "SLD": 0.0029, "SLV": 0.006, "SLC": 0.009, "Collapse": 0.015}
analytical = rr.fit_cloud(runs, IM, thresholds=thresholds, regression="intensity-on-demand", beta_model=0.34)

# Sa_avg at each surveyed building, conditioned on the stations.
rupture = rr.Rupture.from_hypocentre(13.4193, 42.314, 8.2, strike=140, dip=50, magnitude=6.1, rake=-90)
shaking = rr.condition(rr.Earthquake(rupture, rr.read_stations(DATA / "stations.csv")), "BindiEtAl2011")
survey = rr.read_buildings(DATA / "buildings.csv", where={"taxonomy": "LC-LR"}).dropna(subset="damage")
survey = rr.attach_shaking(rr.attach_vs30(survey, rr.read_vs30(DATA / "vs30.tif")), shaking, IM)
empirical = rr.fit_empirical(survey, IM, method="bernoulli", damage_states=[0, 1, 2, 3, 4, 5])

table = rr.compare_fragility(analytical.fragility, empirical.fragility)
print(table.round(2).to_string(index=False))
