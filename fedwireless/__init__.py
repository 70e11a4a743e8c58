"""Federated learning over simulated multi-cell wireless networks.

The names in ``__all__``, with :mod:`fedwireless.theory`, are the public API. Each is imported on first use,
so a program that needs only the radio loads neither torch nor Numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fedwireless.core import moved as _moved

__version__ = "0.3.0"

if TYPE_CHECKING:
    from fedwireless.core.errors import ConfigError, FedWirelessError
    from fedwireless.core.fast_paths import fast_path
    from fedwireless.core.handover import AirSum
    from fedwireless.core.needs import Feature, Need
    from fedwireless.core.options import option
    from fedwireless.core.stateful import saves
    from fedwireless.data import Contents, Partition, Rows, Shares, Source
    from fedwireless.devices.availability.base import Availability
    from fedwireless.devices.batteries.base import Battery
    from fedwireless.devices.processors.base import Compute
    from fedwireless.learning.algorithms.base import Algorithm
    from fedwireless.learning.algorithms.intake import Updates
    from fedwireless.learning.algorithms.sgd import SgdAlgorithm
    from fedwireless.learning.compression.base import Compression
    from fedwireless.learning.regularisers import Regulariser
    from fedwireless.learning.saved_model import load_model
    from fedwireless.learning.task import LocalSgd, Penalty
    from fedwireless.radio.cell import Cell
    from fedwireless.radio.channels.base import Channel, Conditions
    from fedwireless.radio.downlinks.base import Broadcast, Downlink
    from fedwireless.radio.policies.base import BlockPolicy, Policy, View
    from fedwireless.radio.policies.grant import Grant
    from fedwireless.radio.policies.scoring import ScoringPolicy
    from fedwireless.radio.uplinks.base import Delivery, ThresholdUplink, Transmission, Uplink, power_ratio
    from fedwireless.results.comparison import compare
    from fedwireless.results.result import Result, load_run
    from fedwireless.results.runs import load_sweep
    from fedwireless.runs.callbacks import Callback
    from fedwireless.runs.live_trial import LiveTrial
    from fedwireless.runs.runner import run
    from fedwireless.runs.sweeps import sweep
    from fedwireless.simulation.by_hand import Outcome, Simulation
    from fedwireless.simulation.checking import check
    from fedwireless.simulation.make_env import make_env
    from fedwireless.simulation.radio_only import make_radio
    from fedwireless.simulation.stopping import Stop

__all__ = [
    "AirSum",
    "Algorithm",
    "Availability",
    "Battery",
    "BlockPolicy",
    "Broadcast",
    "Callback",
    "Cell",
    "Channel",
    "Compression",
    "Compute",
    "Conditions",
    "ConfigError",
    "Contents",
    "Delivery",
    "Downlink",
    "Feature",
    "FedWirelessError",
    "Grant",
    "LiveTrial",
    "LocalSgd",
    "Need",
    "Outcome",
    "Partition",
    "Penalty",
    "Policy",
    "Regulariser",
    "Result",
    "Rows",
    "ScoringPolicy",
    "SgdAlgorithm",
    "Shares",
    "Simulation",
    "Source",
    "Stop",
    "ThresholdUplink",
    "Transmission",
    "Updates",
    "Uplink",
    "View",
    "check",
    "compare",
    "fast_path",
    "load_model",
    "load_run",
    "load_sweep",
    "make_env",
    "make_radio",
    "option",
    "power_ratio",
    "run",
    "saves",
    "sweep",
]

_HOMES = {
    "core.errors": ("ConfigError", "FedWirelessError"),
    "core.fast_paths": ("fast_path",),
    "core.handover": ("AirSum",),
    "core.needs": ("Feature", "Need"),
    "core.options": ("option",),
    "core.stateful": ("saves",),
    "data": ("Contents", "Partition", "Rows", "Shares", "Source"),
    "devices.availability.base": ("Availability",),
    "devices.batteries.base": ("Battery",),
    "devices.processors.base": ("Compute",),
    "learning.algorithms.base": ("Algorithm",),
    "learning.algorithms.intake": ("Updates",),
    "learning.algorithms.sgd": ("SgdAlgorithm",),
    "learning.compression.base": ("Compression",),
    "learning.regularisers": ("Regulariser",),
    "learning.saved_model": ("load_model",),
    "learning.task": ("LocalSgd", "Penalty"),
    "radio.cell": ("Cell",),
    "radio.channels.base": ("Channel", "Conditions"),
    "radio.downlinks.base": ("Broadcast", "Downlink"),
    "radio.policies.base": ("BlockPolicy", "Policy", "View"),
    "radio.policies.grant": ("Grant",),
    "radio.policies.scoring": ("ScoringPolicy",),
    "radio.uplinks.base": ("Delivery", "ThresholdUplink", "Transmission", "Uplink", "power_ratio"),
    "results.comparison": ("compare",),
    "results.result": ("Result", "load_run"),
    "results.runs": ("load_sweep",),
    "runs.callbacks": ("Callback",),
    "runs.live_trial": ("LiveTrial",),
    "runs.runner": ("run",),
    "runs.sweeps": ("sweep",),
    "simulation.by_hand": ("Outcome", "Simulation"),
    "simulation.checking": ("check",),
    "simulation.make_env": ("make_env",),
    "simulation.radio_only": ("make_radio",),
    "simulation.stopping": ("Stop",),
}

_moved.install()


def __getattr__(name: str) -> Any:
    if name == "theory":
        return importlib.import_module("fedwireless.theory")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"fedwireless.{module}"), name)
    raise AttributeError(f"module 'fedwireless' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "theory", "__version__"]
