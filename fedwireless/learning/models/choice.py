"""Creates the model that ``model=`` names."""

from fedwireless.core.components import Component
from fedwireless.learning.models.base import Model
from fedwireless.learning.models.linear import LinearRegression
from fedwireless.learning.models.neural import NeuralModel, UserModule


def model_of(component: Component, regress: bool = False, has_own_loss: bool = False) -> Model:
    """Create the model of ``component``. Anything that is not a :class:`Model` is taken as a user's torch module.

    Args:
        regress: Whether a neural model predicts a value instead of a class.
        has_own_loss: Whether the user gave ``loss=``. A neural model then gets the targets as they are stored.
    """
    model = component.create() if component.derives_from(Model) else UserModule(component.factory, component.options)
    if isinstance(model, NeuralModel):
        if regress:
            model.target = LinearRegression.target
            model.metric = LinearRegression.metric
        if has_own_loss:
            model.target = "stored"
    return model
