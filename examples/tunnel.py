"""The tunnel of Selva, Argyroudis and Pitilakis (2013): two rival fragilities, combined by BCM.

The curves and costs are the paper's. The order of the soils and the hazard curve are assumed.
"""

import geopandas as gpd
import numpy as np
import pandas as pd

import regionrisk as rr

lon, lat = 22.94 + 0.0012 * np.arange(10), np.full(10, 40.63)  # ten elements of 100 m
tunnel = gpd.GeoDataFrame(
    {"taxonomy": list("CCCDDDDCCC"), "value": 500_000}, geometry=gpd.points_from_xy(lon, lat), crs=4326
)
ratios, levels = [0.1, 0.25, 0.75], np.geomspace(0.02, 10, 40)
hazard = rr.HazardCurves("PGA", levels, (levels / 0.3) ** -2.5 / 475, lon[0], lat[0])
shaking = rr.GivenFields(np.full((2000, 1, 1), 0.6), ["PGA"], lon[:1], lat[:1])  # a scenario of 0.6 g throughout

rivals, rows = [rr.builtin_fragility(f"SelvaEtAl2013{name}") for name in ("M1", "M2")], {}
for weight in (0.1, 0.5, 0.9):
    combined = rr.combine_models(rivals, [weight, 1 - weight])
    scenario = rr.scenario_loss(tunnel, shaking, combined, ratios=ratios).summary["bcm"]
    annual = rr.annual_loss(tunnel, hazard, combined, ratios=ratios).summary["bcm"]
    for name, found in (("loss at 0.6 g", scenario), ("AEL", annual)):
        alone = {model["name"][-2:]: model[found["of"]] for model in found["models"]}
        rows[name, weight] = {"mean": found[found["of"]], "5%": found["q05"], "95%": found["q95"]} | alone

table = pd.DataFrame(rows).T.rename_axis(["", "weight of M1"]).sort_index()
print(table.round().to_string())
