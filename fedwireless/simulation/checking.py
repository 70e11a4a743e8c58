"""Tries a plug-in on a tiny run, and names what breaks its contract."""

import functools
import json
import random
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from fedwireless.core import state
from fedwireless.core.components import imported, merged
from fedwireless.core.errors import ConfigError, FedWirelessError, PluginError
from fedwireless.core.objects import is_module
from fedwireless.core.shared_random import python_seeded, python_state
from fedwireless.data import Dataset, Scaler
from fedwireless.learning.compression.base import Compression
from fedwireless.learning.models.base import Model
from fedwireless.simulation.aggregations.base import Aggregation
from fedwireless.simulation.assembly import load_data
from fedwireless.simulation.cloud import Cloud
from fedwireless.simulation.config import BASES, Config, configure
from fedwireless.simulation.trial import Trial

_TINY = {"K": 12, "N": 3, "theta": -5, "rounds": 12, "eval_every": 1}
_SMALL_DATA = {"data.samples_per_ue": 10, "data.test_samples": 100}
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_STOPS = (1, 4, 7)  # The rounds after which it resumes.


def check(plug_in: Any, **keys: Any) -> None:
    """Raise a :class:`fedwireless.FedWirelessError` that names the first rule that ``plug_in`` breaks.

    The rules: it gives the shapes that its base class asks for, it draws only from the generator that it is given, and
    a resumed trial goes on as an unbroken one.

    Args:
        plug_in: A class of any group, a ``functools.partial`` of one, or an import path.
        keys: Those of :func:`fedwireless.run`, where the plug-in needs options or other parts.
    """
    group, name = _identified(plug_in)
    base: dict[str, Any] = _TINY | ({} if group == "data" or "data" in keys else _SMALL_DATA)
    base |= {"algorithm": "fedavg"} if group in ("regulariser", "uplink") else {}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        try:
            fault = next(_faults(configure(merged(merged(base, keys), {group: plug_in})), group), None)
        except FedWirelessError:
            raise
        except Exception as error:
            raise PluginError(
                f"{name} fails on a tiny run, with {type(error).__name__}: {error}. Check the shapes that it takes and "
                f"gives against the contract of a {group}."
            ) from error
    if fault:
        raise PluginError(f"{name} {fault}")


def _identified(plug_in: Any) -> tuple[str, str]:
    """Its group and its name."""
    found = imported("plug_in", plug_in) if isinstance(plug_in, str) else plug_in
    found = found.func if isinstance(found, functools.partial) else found
    name = getattr(found, "__name__", type(found).__name__)
    if isinstance(found, type):
        for group, base in (BASES | {"model": Model, "aggregation": Aggregation, "cloud": Cloud}).items():
            if issubclass(found, base):
                return group, name
        if hasattr(found, "__getitem__") and not hasattr(found, "forward"):
            return "data", name
    if is_module(found) or (hasattr(found, "forward") if isinstance(found, type) else callable(found)):
        return "model", name
    bases = ", ".join(f"fedwireless.{base.__name__}" for base in BASES.values())
    raise ConfigError(f"Cannot check {name}. Pass a torch module or Dataset, or a class that derives from {bases}.")


def _faults(config: Config, group: str) -> Iterator[str]:
    """Words to follow the plug-in's name."""
    if group == "compression":
        yield from _compression_faults(config.compression.create())
    trials: list[Trial] = []
    for seed in (1, 2):
        with python_seeded(seed):
            untouched = python_state()
            if group == "data" or not trials:
                data = load_data(config.lineup())
            trials.append(_finished(Trial(config, *data, 0)))
            if len(trials) > 1 and python_state() != untouched:  # In the first, a library that is imported may draw.
                yield "draws randomness from the random module or numpy.random. Draw from self.rng only."
    if round := _first_difference(*trials):
        yield (
            f"does not repeat: two trials with one seed differ by round {round - 1}. Draw randomness from self.rng "
            "only, and keep no state in the class or in a global."
        )
    if name := _shared_generator(config, data, group):
        yield f"has in {name} a generator that is the same in every trial. Draw randomness from self.rng only."
    for stop in _STOPS:
        if stop < config.settings.rounds and _first_difference(trials[0], _resumed(config, data, stop)):
            yield (
                f"loses state on a resume: after a checkpoint in round {stop}, the trial goes on differently. Keep "
                "state in attributes, not in closures or iterators, and have any state_dict return all of it."
            )


def _compression_faults(compression: Compression) -> Iterator[str]:
    updates = np.random.default_rng(0).standard_normal((3, 5))
    compression.attach(len(updates), updates.shape[1], np.random.default_rng(0))
    shape = np.shape(compression.send(np.arange(len(updates)), updates.copy()))
    if shape != updates.shape:
        yield f"must return from send the shape of the updates, {updates.shape} here, but gave shape {shape}."


def _finished(trial: Trial) -> Trial:
    for _ in trial.advance():
        pass
    return trial


def _resumed(config: Config, data: tuple[Dataset, Scaler], stop: int) -> Trial:
    first, second = Trial(config, *data, 0), Trial(config, *data, 0)
    for _ in first.advance(in_step=True):
        if first.round == stop:
            break
    tree, arrays = state.snapshot(first)
    state.restore(json.loads(json.dumps(tree)), {name: array.copy() for name, array in arrays.items()}, second)
    second.rows = first.rows
    return _finished(second)


def _first_difference(first: Trial, second: Trial) -> int:
    """The number of the first row in which they differ, from 1; or 0."""
    for number, (ours, theirs) in enumerate(zip(first.rows, second.rows, strict=False), 1):
        values = [list(row.values()) for row in (ours, theirs)]
        if ours.keys() != theirs.keys() or not np.allclose(values[0], values[1], 1e-9, 0, equal_nan=True):
            return number
    is_same = np.array_equal(first.ledger.times_scheduled, second.ledger.times_scheduled)
    return 0 if is_same else len(first.rows)


def _shared_generator(config: Config, data: tuple[Dataset, Scaler], group: str) -> str | None:
    """The attribute that holds a generator with a seed of the plug-in's own."""
    ours, theirs = (vars(Trial(config, *data, index).first_cell.parts[group]) for index in (0, 1))
    for name, value in ours.items():
        if isinstance(value, _GENERATORS) and value.random() == theirs[name].random():
            return name
    return None
