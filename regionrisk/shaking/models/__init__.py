"""Ground-motion models: one paper a module, with its coefficients in a CSV beside it."""

from regionrisk.errors import choose
from regionrisk.shaking.models.base import GroundMotionModel
from regionrisk.shaking.models.bindi_2011 import BindiEtAl2011

MODELS: dict[str, GroundMotionModel] = {model.name: model for model in [BindiEtAl2011()]}


def get_model(model: str | GroundMotionModel) -> GroundMotionModel:
    return choose(model, MODELS, "ground-motion model") if isinstance(model, str) else model
