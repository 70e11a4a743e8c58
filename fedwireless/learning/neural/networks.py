"""The torch modules of the neural models: the built-in ``cnn`` and ``mlp``, and a user's own.

Each built-in module has a part called ``features``, which a dual algorithm freezes to train a linear head on it.
"""

import inspect
import math
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

from torch import nn

from fedwireless.core.errors import ConfigError, PluginError


def cnn(input_shape: tuple[int, ...], num_classes: int) -> nn.Module:
    """Build the module of ``model=cnn``, for images of shape (channels, height, width)."""
    if len(input_shape) != 3 or min(input_shape[1:]) < 16:
        raise ConfigError(
            "model=cnn needs images of shape (height, width) or (channels, height, width), at least 16×16, "
            f"but a sample has shape {input_shape}. Give rows of pixels a data.shape, or use model=mlp."
        )
    channels, *sides = input_shape
    # Each convolution takes 4 pixels off a side, and each pooling halves it.
    num_features = 20 * math.prod(((side - 4) // 2 - 4) // 2 for side in sides)
    features = nn.Sequential(
        nn.Conv2d(channels, 10, 5),
        nn.MaxPool2d(2),
        nn.ReLU(),
        nn.Conv2d(10, 20, 5),
        nn.MaxPool2d(2),
        nn.ReLU(),
        nn.Flatten(),
    )
    classifier = nn.Sequential(nn.Linear(num_features, 50), nn.ReLU(), nn.Linear(50, num_classes))
    return nn.Sequential(OrderedDict(features=features, classifier=classifier))


def mlp(input_shape: tuple[int, ...], hidden: int, num_classes: int) -> nn.Module:
    """Build the module of ``model=mlp``, with one layer of ``hidden`` ReLUs."""
    features = nn.Sequential(nn.Flatten(), nn.Linear(math.prod(input_shape), hidden), nn.ReLU())
    return nn.Sequential(OrderedDict(features=features, classifier=nn.Linear(hidden, num_classes)))


def user_module(
    factory: Callable[..., Any], arguments: dict[str, Any], input_shape: tuple[int, ...], num_classes: int
) -> nn.Module:
    """Build a user's module, by calling ``factory`` with ``arguments``.

    The factory also gets ``input_shape``, ``num_features`` and ``num_classes``, if it has arguments of those names.
    """
    known = {"input_shape": input_shape, "num_features": math.prod(input_shape), "num_classes": num_classes}
    signature = inspect.signature(factory)
    asked = set(signature.parameters)
    if factory.__module__.startswith("torchvision.models."):  # These take num_classes among their **kwargs.
        asked.add("num_classes")
        if arguments.get("weights"):
            raise ConfigError(
                f"model.weights fixes the classes of {factory.__name__}. Write a function that loads it and replaces "
                "its last layer, and name that as model=."
            )
    arguments = {name: value for name, value in known.items() if name in asked} | arguments
    try:
        signature.bind(**arguments)
    except TypeError as error:
        raise ConfigError(f"Cannot build the model {factory.__name__}: {error}. Give it as model.NAME=VALUE.") from None
    module = factory(**arguments)
    if not isinstance(module, nn.Module):
        raise PluginError(f"model._target_ must give a torch.nn.Module, but {factory.__name__} gave {type(module)}.")
    return module


def is_safe_to_build(factory: Callable[..., Any]) -> bool:
    """Whether a saved file may make us call ``factory``. It must be a module's class or a torchvision classifier."""
    if isinstance(factory, type):
        return issubclass(factory, nn.Module)
    if not (factory.__module__ or "").startswith("torchvision.models."):
        return False
    from torchvision import models

    return any(factory is models.get_model_builder(name) for name in models.list_models(models))
