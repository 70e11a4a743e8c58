"""The keys that change a neural model's task: ``loss``, ``metrics`` and ``augment``."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from fedwireless.core.columns import METRICS
from fedwireless.core.errors import ConfigError
from fedwireless.core.functions import Function, function_for
from fedwireless.learning.task import Recipe

CROP_FLIP = "crop_flip"
BUILT_IN_COLUMNS = (*METRICS, "decoding_rate")


class TaskKeys(NamedTuple):
    """The checked values of the keys ``loss``, ``metrics`` and ``augment``.

    Attributes:
        functions: The user's functions, each under its dotted key, such as ``loss`` or ``metrics.f1``.
        crops_and_flips: Whether ``augment`` is the built-in ``crop_flip``, which is not among the functions.
    """

    functions: dict[str, Function]
    crops_and_flips: bool = False

    def stored(self) -> dict[str, Any]:
        """The values of the three keys, in the form that a config stores."""
        values = {key: function.stored for key, function in self.functions.items()}
        augment = CROP_FLIP if self.crops_and_flips else values.get("augment")
        return {"loss": values.get("loss"), "augment": augment, "metrics": _metrics_by_name(values) or None}

    def recipe(self, class_weights: Any) -> Recipe:
        """The functions as the task calls them, together with the value of the key ``class_weights``."""
        calls = {key: function.call for key, function in self.functions.items()}
        augment = CROP_FLIP if self.crops_and_flips else calls.get("augment")
        return Recipe(calls.get("loss"), class_weights, _metrics_by_name(calls), augment)


def pop_task_keys(values: dict[str, Any]) -> TaskKeys:
    """Remove ``loss``, ``augment`` and ``metrics`` from ``values``, and check them.

    Their dotted keys, such as ``metrics.f1`` and ``loss.ignore_index``, are removed too.
    """
    loss = _pop_with_dotted_keys("loss", values)
    augment = _pop_with_dotted_keys("augment", values)
    metrics = _pop_with_dotted_keys("metrics", values) or {}
    if not hasattr(metrics, "items") or "_target_" in metrics:
        raise ConfigError("metrics must be a dict of names and functions, such as metrics.f1=my_module.f1.")
    for name in metrics:
        if not (isinstance(name, str) and name[:1].isalnum()):
            raise ConfigError(f"The name of a metric must begin with a letter or a digit, and {name!r} does not.")
        if name in BUILT_IN_COLUMNS or name.startswith("validation_"):
            raise ConfigError(f"metrics.{name} has the name of a built-in column. Call it my_{name}, or the like.")

    crops_and_flips = isinstance(augment, str) and augment == CROP_FLIP
    given = {"loss": loss, "augment": None if crops_and_flips else augment}
    for name, metric in metrics.items():
        given[f"metrics.{name}"] = metric
    functions = {key: function_for(key, value) for key, value in given.items() if value is not None}
    return TaskKeys(functions, crops_and_flips)


def _pop_with_dotted_keys(key: str, values: dict[str, Any]) -> Any:
    """Remove ``key`` and every ``key.NAME`` from ``values``, and return them as one value.

    With dotted keys, that is a dict by NAME. A function that ``key`` itself names is then under ``_target_``.
    """
    value = values.pop(key, None)
    prefix = f"{key}."
    dotted = {}
    for other_key in list(values):
        if other_key.startswith(prefix):
            dotted[other_key.removeprefix(prefix)] = values.pop(other_key)
    if not dotted:
        return value
    if value is None:
        return dotted
    if isinstance(value, Mapping):
        return dict(value) | dotted
    return {"_target_": value} | dotted


def _metrics_by_name(by_key: Mapping[str, Any]) -> dict[str, Any]:
    """The entries whose keys are ``metrics.NAME``, by NAME."""
    return {key.removeprefix("metrics."): value for key, value in by_key.items() if key.startswith("metrics.")}
