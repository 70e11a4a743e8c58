"""Tries a plug-in on a tiny run, and names what breaks its contract."""

import functools
import json
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fedwireless.core import state
from fedwireless.core.components import builtin_name, choice_in, imported, merged, nested
from fedwireless.core.errors import ConfigError, FedWirelessError, PluginError
from fedwireless.core.fast_paths import declared
from fedwireless.core.hooks import hook
from fedwireless.core.objects import is_module
from fedwireless.data import Dataset, Scaler
from fedwireless.learning.compression.base import Compression
from fedwireless.learning.models.base import Model
from fedwireless.simulation.aggregations.base import Aggregation
from fedwireless.simulation.assembly import load_data
from fedwireless.simulation.cloud import Cloud
from fedwireless.simulation.config import BASES, Config, configure
from fedwireless.simulation.paths import new_trial, new_trial_of_plain_rounds
from fedwireless.simulation.stray_draws import same_generator, watching
from fedwireless.simulation.trial import Trial

# The rounds share no factor with K, or a count that outlives its trial could come round to the same UEs.
_TINY = {"K": 12, "N": 3, "theta": -5, "rounds": 11, "eval_every": 1}
_SMALL_DATA = {"data.samples_per_ue": 10, "data.test_samples": 100}
_SEEDS = (2**31 + 1, 2**31 + 2)  # For the process's generators. No user would pick these.
_STOPS = (1, 4, 7)  # The rounds after which it resumes.
_ROUNDING, _ROUNDING_OF_A_FAST_PATH = 1e-9, 1e-5
_ONLY_SELF_RNG = "Draw randomness from self.rng only, or from the rng that the method is given."


def check(plug_in: Any, **keys: Any) -> None:
    """Raise a :class:`fedwireless.FedWirelessError` that names the first rule that ``plug_in`` breaks.

    The rules: it gives the shapes that its base class asks for, it draws only from the generator that it is given, it
    trains as much as it declares, any fast path of its own gives the plain rounds, and a resumed trial goes on as an
    unbroken one.

    Args:
        plug_in: A class of any group, a ``functools.partial`` of one, or an import path.
        keys: Those of :func:`fedwireless.run`, where the plug-in needs options or other parts. By default the run has
            K=12, N=3 and rounds=11.
    """
    group, found = _identified(plug_in)
    name = _name_of(found)
    itself = (plug_in, found, builtin_name(group, found))
    if any(choice not in itself for choice in choice_in(nested(keys).get(group, {})).values()):
        raise ConfigError(f"{name} is the {group} of this check, so {group}= can only give its options.")
    base: dict[str, Any] = _TINY | ({} if group == "data" or "data" in keys else _SMALL_DATA)
    base |= {"algorithm": "fedavg"} if group in ("regulariser", "uplink") else {}
    config = configure(merged(merged(base, keys), {group: plug_in}))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        try:
            fault = next(_faults(config, group, found), None)
        except FedWirelessError as error:
            error.add_note(
                f"The check runs with K={config.settings.K} and N={config.settings.N}, and takes other keys."
            )
            raise
        except Exception as error:
            raise PluginError(
                f"{name} fails on a tiny run of K={config.settings.K} and N={config.settings.N}, with "
                f"{type(error).__name__}: {error}. Check the shapes that it takes and gives against the contract of "
                f"a {group}."
            ) from error
    if fault:
        raise PluginError(f"{name} {fault}")


def _identified(plug_in: Any) -> tuple[str, Any]:
    """Find the group of ``plug_in``, and the class, function or module behind it."""
    found = imported("plug_in", plug_in) if isinstance(plug_in, str) else plug_in
    found = found.func if isinstance(found, functools.partial) else found
    for group, base in (BASES | {"model": Model, "aggregation": Aggregation, "cloud": Cloud}).items():
        if isinstance(found, type) and issubclass(found, base):
            return group, found
        if isinstance(found, base):
            raise ConfigError(
                f"Cannot check an instance of {_name_of(found)}, as each trial makes its own. Pass the class, and its "
                f"arguments as {group}={{...}}."
            )
    if isinstance(found, type) and hasattr(found, "__getitem__") and not hasattr(found, "forward"):
        return "data", found
    if is_module(found) or (hasattr(found, "forward") if isinstance(found, type) else callable(found)):
        return "model", found
    bases = ", ".join(f"fedwireless.{base.__name__}" for base in BASES.values())
    raise ConfigError(
        f"Cannot check {_name_of(found)}. Pass a torch module or Dataset, or a class that derives from {bases}."
    )


def _name_of(found: Any) -> str:
    return getattr(found, "__name__", type(found).__name__)


def _faults(config: Config, group: str, found: Any) -> Iterator[str]:
    """Run the trials of the check, and yield each fault in words that can follow the plug-in's name."""
    if group == "compression":
        task = new_trial(config, *load_data(config.new_parts()), 0).task
        yield from _compression_faults(config.compression.create(), config.settings.K, task.num_trainable)
    has_fast_path = isinstance(found, type) and any(declared(member) for member in vars(found).values())
    # A fast path of the plug-in's own is held against the plain rounds.
    reference: Callable[..., Trial] = new_trial_of_plain_rounds if has_fast_path else new_trial
    classes = () if group in ("data", "model") else found.__mro__  # These two are given no generator.
    modules = {cls.__module__ for cls in classes}

    with watching(modules, _SEEDS[0]):  # This first trial's draws do not count, as an import may draw.
        data = load_data(config.new_parts())
        first = _finished(reference(config, *data, 0))
    with watching(modules, _SEEDS[1]) as draws:
        data = load_data(config.new_parts()) if group == "data" else data
        trial = _finished(reference(config, *data, 0))
    if trial.learner.work_fault and group == "algorithm":
        yield trial.learner.work_fault
    if draws.from_python:
        yield f"draws randomness from the random module or numpy.random. {_ONLY_SELF_RNG}"
    if round := _first_difference(first, trial):
        if draws.from_torch:
            yield f"does not repeat, and draws randomness from torch's global generator. {_ONLY_SELF_RNG}"
        yield (
            f"does not repeat: two trials with one seed differ by round {round - 1}. Draw randomness from self.rng "
            "only, and keep no state in the class or in a global."
        )

    if name := same_generator(*(new_trial(config, *data, index).first_cell.parts[group] for index in (0, 1))):
        yield f"has in {name} a generator that is the same in every trial. {_ONLY_SELF_RNG}"
    if draws.seeds:
        with watching(modules, _SEEDS[1]) as other_draws:
            _finished(reference(config, *data, 1))
        for function, _ in draws.seeds.items() & other_draws.seeds.items():
            yield f"gives {function} a seed that is the same in every trial. {_ONLY_SELF_RNG}"

    if has_fast_path:
        plain, trial = trial, _finished(new_trial(config, *data, 0))
        if round := _first_difference(plain, trial, _ROUNDING_OF_A_FAST_PATH):
            yield (
                f"has a fast path that differs from the plain rounds by round {round - 1}. One call for many rounds "
                "must give, and draw, what a call for each does. Mend that, or remove @fast_path."
            )
    for stop in _STOPS:
        if stop < config.settings.rounds and _first_difference(trial, _resumed(config, data, stop)):
            yield (
                f"loses state on a resume: after a checkpoint in round {stop}, the trial goes on differently. Keep "
                "state in attributes, not in closures or iterators, and have any state_dict return all of it."
            )


def _compression_faults(compression: Compression, num_ues: int, size: int) -> Iterator[str]:
    """Send a few updates of the run's own ``size``, since a compression need not suit any other."""
    if hook(compression, Compression, "on_grant"):  # It may be unable to send before it has had a grant.
        return
    updates = np.random.default_rng(0).standard_normal((min(num_ues, 3), size))
    compression.attach(num_ues, size, np.random.default_rng(0))
    shape = np.shape(compression.send(np.arange(len(updates)), updates.copy()))
    if shape != updates.shape:
        yield f"must return from send the shape of the updates, {updates.shape} here, but gave shape {shape}."


def _finished(trial: Trial) -> Trial:
    for _ in trial.advance():
        pass
    return trial


def _resumed(config: Config, data: tuple[Dataset, Scaler], stop: int) -> Trial:
    """Play a trial to round ``stop``, pass its state through a checkpoint's form to a new one, and finish that."""
    first, second = new_trial(config, *data, 0), new_trial(config, *data, 0)
    for _ in first.advance(pause_at_rows=True):
        if first.round == stop:
            break
    tree, arrays = state.snapshot(first)
    state.restore(json.loads(json.dumps(tree)), {name: array.copy() for name, array in arrays.items()}, second)
    second.rows = first.rows
    return _finished(second)


def _first_difference(first: Trial, second: Trial, rounding: float = _ROUNDING) -> int:
    """The number of the first row in which two trials differ, counted from 1; or 0 if they agree."""
    for number, (ours, theirs) in enumerate(zip(first.rows, second.rows, strict=False), 1):
        values = [list(row.values()) for row in (ours, theirs)]
        if ours.keys() != theirs.keys() or not np.allclose(values[0], values[1], rounding, 0, equal_nan=True):
            return number
    is_same = np.array_equal(first.ledger.times_scheduled, second.ledger.times_scheduled)
    return 0 if is_same else len(first.rows)
