"""Federated learning over simulated multi-cell wireless networks.

The names in ``__all__``, with :mod:`fedwireless.theory`, are the public API. Each is imported on first use,
so a program that needs only the radio loads neither torch nor Numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from fedwireless.core.errors import FedWirelessError
    from fedwireless.learning.algorithm import Algorithm
    from fedwireless.learning.sgd_algorithm import SgdAlgorithm
    from fedwireless.learning.task import LocalSgd
    from fedwireless.learning.trained import load_model
    from fedwireless.radio.alone import make_radio
    from fedwireless.radio.channel import Channel, Conditions
    from fedwireless.radio.compute import Compute
    from fedwireless.radio.grant import Grant
    from fedwireless.radio.policy import Policy, View
    from fedwireless.radio.uplink import Delivery, Transmission, Uplink
    from fedwireless.results.comparison import compare
    from fedwireless.results.result import Result, load_run
    from fedwireless.results.runs import load_sweep
    from fedwireless.runs.callbacks import Callback
    from fedwireless.runs.runner import run
    from fedwireless.runs.sweeps import sweep

__all__ = [
    "Algorithm",
    "Callback",
    "Channel",
    "Compute",
    "Conditions",
    "Delivery",
    "FedWirelessError",
    "Grant",
    "LocalSgd",
    "Policy",
    "Result",
    "SgdAlgorithm",
    "Transmission",
    "Uplink",
    "View",
    "compare",
    "load_model",
    "load_run",
    "load_sweep",
    "make_radio",
    "run",
    "sweep",
]

_HOMES = {
    "runs.callbacks": ("Callback",),
    "core.errors": ("FedWirelessError",),
    "learning.algorithm": ("Algorithm",),
    "learning.sgd_algorithm": ("SgdAlgorithm",),
    "learning.task": ("LocalSgd",),
    "learning.trained": ("load_model",),
    "radio.channel": ("Channel", "Conditions"),
    "radio.policy": ("Policy", "View"),
    "radio.alone": ("make_radio",),
    "radio.compute": ("Compute",),
    "radio.grant": ("Grant",),
    "radio.uplink": ("Delivery", "Transmission", "Uplink"),
    "results.comparison": ("compare",),
    "results.result": ("Result", "load_run"),
    "results.runs": ("load_sweep",),
    "runs.runner": ("run",),
    "runs.sweeps": ("sweep",),
}


def __getattr__(name: str) -> Any:
    if name == "theory":
        return importlib.import_module("fedwireless.theory")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"fedwireless.{module}"), name)
    raise AttributeError(f"module 'fedwireless' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "theory", "__version__"]
