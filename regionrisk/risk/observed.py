"""Predicted damage beside the damage that was observed."""

import numpy as np
import pandas as pd

from regionrisk.arrays import Array
from regionrisk.errors import InputError, require_columns
from regionrisk.inventory.buildings import counts_of
from regionrisk.inventory.grades import DamageStates, grades_of


def observed_states(buildings: pd.DataFrame, damage_states: DamageStates | None, states: int) -> Array:
    """Each row's observed state among `states` above none, or -1 where it has not been inspected."""
    grade, names = grades_of(buildings, damage_states)
    if len(names) > states or (damage_states is not None and len(names) < states):
        raise InputError(
            f"the survey has {len(names)} damage states above none, and the fragility {states}. List the survey's "
            "labels in damage_states, merging some so that the two match."
        )
    return grade


def compare_damage(buildings: pd.DataFrame, by: str, *, damage_states: DamageStates | None = None) -> pd.DataFrame:
    """For a scenario's buildings that have a `damage`: the `observed` and the `predicted` number in each
    `damage_state`, by the groups in the column `by`.
    """
    require_columns(buildings, by, "p_ds0")
    predicted = buildings.filter(regex=r"^p_ds\d+$").to_numpy(float)
    grade = observed_states(buildings, damage_states, predicted.shape[1] - 1)
    rows, counts = (grade >= 0) & ~np.isnan(predicted[:, 0]), counts_of(buildings)[:, None]
    sums = {
        name: pd.DataFrame((values * counts)[rows]).groupby(buildings[by].to_numpy()[rows], dropna=False).sum().stack()
        for name, values in (("observed", grade[:, None] == np.arange(predicted.shape[1])), ("predicted", predicted))
    }
    return pd.DataFrame(sums).rename_axis(["group", "damage_state"]).reset_index()
