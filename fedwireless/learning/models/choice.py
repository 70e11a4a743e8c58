"""From ``model=`` to a model."""

from fedwireless.core.components import Component
from fedwireless.learning.models.base import Model
from fedwireless.learning.models.linear import LinearRegression
from fedwireless.learning.models.neural import NeuralModel, UserModule


def model_of(component: Component, regress: bool = False, has_own_loss: bool = False) -> Model:
    """The model that a config names. With ``regress``, a neural one predicts a value."""
    model = component.create() if component.derives_from(Model) else UserModule(component.factory, component.options)
    if regress and isinstance(model, NeuralModel):
        model.target, model.metric = LinearRegression.target, LinearRegression.metric
    if has_own_loss and isinstance(model, NeuralModel):
        model.target = "stored"
    return model
