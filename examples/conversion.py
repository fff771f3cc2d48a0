"""The workflow of Suzuki and Iervolino (2020): a frame's fragility in SA(0.5), converted to PGA in three ways.

The regressions are those of the six-storey pilotis frame in the paper's Table 3. The area source is synthetic.
"""

from pathlib import Path

import pandas as pd

import regionrisk as rr

DATA = Path(__file__).parents[1] / "data/synthetic"
# ln (demand / capacity) on 1, ln SA, ln PGA, magnitude and ln distance, and its sigma.
FORMS = {
    "full": {
        "usability": ([-0.37, 0.74, 0.17, 0.15, -0.10], 0.39),
        "collapse": ([-2.76, 0.71, 0.22, 0.16, -0.12], 0.41),
    },
    "vector": {"usability": ([0.25, 0.91, 0.14], 0.42), "collapse": ([-2.05, 0.90, 0.20], 0.45)},
    "scalar": {"usability": ([0.16, 1.03], 0.43), "collapse": ([-2.18, 1.07], 0.45)},
}

hazard = rr.EventHazard(rr.area_events(rr.read_sources(DATA / "sources.geojson"), spacing_km=8), "BindiEtAl2011")
site, tables = rr.SiteHazard(hazard, 13.4, 42.35, vs30=300), {}
for form, states in FORMS.items():
    response = rr.Response("SA(0.5)", "PGA", {state: rr.Regression(*numbers) for state, numbers in states.items()})
    tables[form] = rr.convert_fragility(response, "PGA", site).table

table = pd.concat(tables)[["damage_state", "median", "beta", "largest_error"]].droplevel(1)
print(table.round(3).to_string())
