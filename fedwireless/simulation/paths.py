"""The one seam between the plain code and the fast paths. No other module outside ``fast/`` imports that package.

The plain code defines every result. With ``fast=true``, subclasses from ``fast/`` stand in for it where they can, and
give the same numbers to rounding. The imports wait until they are needed, so the radio alone loads no learning.
"""

from typing import TYPE_CHECKING

from fedwireless.simulation.engine import Engine

if TYPE_CHECKING:
    from fedwireless.data import Dataset, Scaler
    from fedwireless.simulation.config import Config
    from fedwireless.simulation.trial import Trial


def new_trial(config: "Config", dataset: "Dataset", scaler: "Scaler", index: int, threads: int = 1) -> "Trial":
    """Build trial number ``index`` at round 0, on the path that the key ``fast`` asks for."""
    return trial_class(config.settings.fast)(config, dataset, scaler, index, threads)


def trial_class(fast: bool) -> type["Trial"]:
    """``Trial``, or its subclass with the fast paths."""
    if fast:
        from fedwireless.fast.trial import FastTrial

        return FastTrial
    from fedwireless.simulation.trial import Trial

    return Trial


def new_trial_of_plain_rounds(config: "Config", dataset: "Dataset", scaler: "Scaler", index: int) -> "Trial":
    """As :func:`new_trial`, but every round is the plain one. The UEs train alike in both, to the last digit."""
    if not config.settings.fast:
        return new_trial(config, dataset, scaler, index)
    from fedwireless.fast.trial import FastTrainingTrial

    return FastTrainingTrial(config, dataset, scaler, index)


def engine_class(fast: bool) -> type[Engine]:
    """``Engine``, or its subclass with the fast paths. It is for the radio alone, which has no trial."""
    if fast:
        from fedwireless.fast.engine import FastEngine

        return FastEngine
    return Engine
