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
    """The user's functions, each under its key, such as ``loss`` or ``metrics.f1``."""

    functions: dict[str, Function]
    crops_and_flips: bool = False

    def stored(self) -> dict[str, Any]:
        """The values of the three keys, as a config keeps them."""
        values = {key: function.stored for key, function in self.functions.items()}
        augment = CROP_FLIP if self.crops_and_flips else values.get("augment")
        return {"loss": values.get("loss"), "augment": augment, "metrics": _metrics(values) or None}

    def recipe(self, class_weights: Any) -> Recipe:
        calls = {key: function.call for key, function in self.functions.items()}
        augment = CROP_FLIP if self.crops_and_flips else calls.get("augment")
        return Recipe(calls.get("loss"), class_weights, _metrics(calls), augment)


def taken_from(values: dict[str, Any]) -> TaskKeys:
    """Remove the three keys from ``values``, with any dotted ones such as ``metrics.f1`` and ``loss.ignore_index``."""
    given = {key: _with_dotted(key, values) for key in ("loss", "augment", "metrics")}
    metrics = given.pop("metrics") or {}
    if not hasattr(metrics, "items") or "_target_" in metrics:
        raise ConfigError("metrics must be a dict of names and functions, such as metrics.f1=my_module.f1.")
    for name in metrics:
        if not (isinstance(name, str) and name[:1].isalnum()):
            raise ConfigError(f"The name of a metric must begin with a letter or a digit, and {name!r} does not.")
        if name in BUILT_IN_COLUMNS or name.startswith("validation_"):
            raise ConfigError(f"metrics.{name} has the name of a built-in column. Call it my_{name}, or the like.")
    given |= {f"metrics.{name}": metric for name, metric in metrics.items()}
    crops_and_flips = isinstance(given["augment"], str) and given["augment"] == CROP_FLIP
    if crops_and_flips:
        del given["augment"]
    return TaskKeys({key: function_for(key, own) for key, own in given.items() if own is not None}, crops_and_flips)


def _with_dotted(key: str, values: dict[str, Any]) -> Any:
    value = values.pop(key, None)
    dotted = {own.partition(".")[2]: values.pop(own) for own in list(values) if own.startswith(f"{key}.")}
    if not dotted:
        return value
    return (dict(value) if isinstance(value, Mapping) else {} if value is None else {"_target_": value}) | dotted


def _metrics(by_key: Mapping[str, Any]) -> dict[str, Any]:
    return {key.removeprefix("metrics."): own for key, own in by_key.items() if key.startswith("metrics.")}
