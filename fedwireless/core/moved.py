"""Import paths of earlier releases. Users' configs, programs and checkpoints name them, so they keep working."""

import functools
import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PREFIX = "fedwireless."


def _within(package: str, modules: str) -> list[str]:
    """The full names of ``modules``, which are given in one string with spaces between them."""
    return [f"{package}.{module}" for module in modules.split()]


MOVED = {
    "callbacks": ["runs.callbacks"],
    "components": ["core.components"],
    "config": ["simulation.config"],
    "core.air": ["core.uploads"],
    "core.handover": ["core.uploads", "learning.algorithms.updates"],
    "core.workload": ["core.uploads"],
    "data.arrays": ["data.sources.arrays"],
    "data.choice": ["data.sources.choice"],
    "data.constructor": ["data.sources.constructor"],
    "data.download": ["data.sources.download"],
    "data.file": ["data.sources.file"],
    "data.formats.direct": ["data.formats.pandas_path"],
    "data.idx": ["data.formats.idx"],
    "data.images": ["data.sources.mnist"],
    "data.map_style": ["data.sources.map_style"],
    "data.own": ["data.sources.in_memory"],
    "data.source": ["data.sources.base"],
    "learning.algorithm": ["learning.algorithms.base"],
    "learning.cocoa": ["learning.algorithms.cocoa"],
    "learning.cocoa_paper": ["learning.algorithms.cocoa_paper"],
    "learning.compression": ["learning.compression.base", "learning.compression.quantise", "learning.compression.topk"],
    "learning.dual": ["learning.algorithms.dual"],
    "learning.fedavg": ["learning.algorithms.fedavg"],
    "learning.fedvarp": ["learning.algorithms.fedvarp"],
    "learning.kept": ["learning.model_cache"],
    "learning.linear": ["learning.linear_task"],
    "learning.models": _within("learning.models", "base linear kmeans neural choice"),
    "learning.neural.habits": ["learning.neural.probe"],
    "learning.neural.head": ["learning.neural.dual_head"],
    "learning.neural.ways": ["learning.neural.trainer"],
    "learning.scaffold": ["learning.algorithms.scaffold"],
    "learning.sgd_algorithm": ["learning.algorithms.sgd"],
    "learning.trained": ["learning.saved_model"],
    "radio.alone": ["simulation.radio_only"],
    "radio.channel": ["radio.channels.base", "radio.channels.ideal"],
    "radio.client_aware": ["radio.policies"],
    "radio.client_aware.candidates": ["radio.policies.power_of_choice", "radio.policies.update_norm"],
    "radio.client_aware.fastest": ["radio.policies.fastest"],
    "radio.client_aware.importance": ["radio.policies.importance"],
    "radio.client_aware.oort": ["radio.policies.oort"],
    "radio.clients": ["simulation.clients"],
    "radio.compute": ["devices.processors.base", "devices.processors.cpu"],
    "radio.fading": ["radio.channels.small_scale"],
    "radio.grant": ["radio.policies.grant"],
    "radio.meter": ["devices.ledger"],
    "radio.path_loss": ["radio.channels.path_loss"],
    "radio.placed": ["radio.channels.placed"],
    "radio.policies": _within("radio.policies", "rs rr pf ns one_shot multi_round best_channel age base"),
    "radio.policy": ["radio.policies.base"],
    "radio.ppp": ["radio.channels.ppp"],
    "radio.radio": ["simulation.radio_only"],
    "radio.single_cell": ["radio.channels.cell"],
    "radio.trace": ["radio.channels.trace"],
    "radio.uplink": ["radio.uplinks.base"],
    "settings": ["simulation.settings"],
    "state": ["core.state"],
    "streams": ["core.streams"],
}
"""Each released module, and the modules that now hold its names."""


def has_moved(module: str) -> bool:
    """Whether ``module`` is the full name of a released module that has moved."""
    return module.startswith(_PREFIX) and module.removeprefix(_PREFIX) in MOVED


def forwarder(module: str) -> Callable[[str], Any]:
    """Make a ``__getattr__`` that looks up a name of the released ``module`` where it is now."""
    return functools.partial(_find, module)


def _find(module: str, name: str) -> Any:
    homes = [] if name.startswith("__") else MOVED[module.removeprefix(_PREFIX)]
    for home in homes:
        members = vars(importlib.import_module(_PREFIX + home))
        if name in members:
            return members[name]
    raise AttributeError(f"module '{module}' has no attribute '{name}'")


class _Importer:
    """Makes up a module for a released import path. Python asks it last, only for a module that has no file."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if has_moved(name) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = forwarder(module.__name__)


def install() -> None:
    """Make the released import paths work."""
    sys.meta_path.append(_Importer())
