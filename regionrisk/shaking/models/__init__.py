"""Ground-motion models: one paper a module, with its coefficients in a CSV beside it."""

from collections.abc import Mapping, Sequence
from typing import Any

from regionrisk.errors import InputError, choose
from regionrisk.shaking.models.base import GroundMotionModel
from regionrisk.shaking.models.bindi_2011 import BindiEtAl2011

MODELS: dict[str, GroundMotionModel] = {model.name: model for model in [BindiEtAl2011()]}


def get_model(model: str | GroundMotionModel) -> GroundMotionModel:
    return choose(model, MODELS, "ground-motion model") if isinstance(model, str) else model


Models = str | GroundMotionModel | Mapping[str, float] | Sequence[tuple[str | GroundMotionModel, float]]


def weighted_models(models: Models) -> list[tuple[GroundMotionModel, float]]:
    """One model, or names or models with weights that sum to 1."""
    if isinstance(models, str) or not isinstance(models, Mapping | Sequence):
        return [(get_model(models), 1.0)]
    pairs: list[Any] = list(models.items() if isinstance(models, Mapping) else models)
    total = sum(weight for _, weight in pairs)
    if not abs(total - 1) < 1.1e-3 or min(weight for _, weight in pairs) <= 0:
        raise InputError(f"the ground-motion models' weights sum to {total:g}. Give positive ones that sum to 1.")
    return [(get_model(model), weight / total) for model, weight in pairs]
