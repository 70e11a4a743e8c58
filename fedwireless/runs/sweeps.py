"""Sweeps, which run every combination of some settings. Each combination is a *job*, with a folder of its own.

:func:`sweep` is the Python interface. The command line uses the same functions for a job's name and config.
"""

import functools
import itertools
import os
import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fedwireless.core.components import choice_in, merged, nested
from fedwireless.core.errors import ConfigError, UnusedOption
from fedwireless.core.objects import is_module
from fedwireless.results.result import Result
from fedwireless.results.tables import format_setting
from fedwireless.runs.callbacks import Callback
from fedwireless.runs.job_folders import JobFolders
from fedwireless.runs.runner import Run, warn_of
from fedwireless.simulation.config import Config, configure

_MAX_OPTION_ARRAY_SIZE = 100  # A larger array is taken for samples, and is not spelled out in a job's name.
_MAX_NAME_LENGTH = 120
_MAX_OBJECTS_IN_NAME = 4  # Of a list of objects, such as a data set for each UE, only the first few are named.


def sweep(
    grid: Mapping[str, Iterable[Any]],
    *,
    folder: str | os.PathLike[str] | None = None,
    callbacks: Sequence[Callback] = (),
    **settings: Any,
) -> list[Result]:
    """Run every combination of ``grid``, one after another. Pass the results to :func:`fedwireless.compare`.

    Args:
        grid: The values of each swept key, such as ``{"policy": ["rs", "rr"], "theta": [-25, 20]}``.
        folder: The folder in which each job gets a subfolder. A job that is already there is continued, and not
            repeated. By default nothing is written.
        callbacks: Objects that follow the progress of every job.
        settings: The keys that all jobs share, as for :func:`fedwireless.run`.

    Returns:
        The result of each combination. The last key of ``grid`` varies fastest.

    Raises:
        ConfigError: Before any job runs, if one of them is invalid.
    """
    grid_lists = _as_lists(grid)
    points = _combinations(grid_lists)
    names = [job_name(point) for point in points]
    _check_distinct_names(grid_lists)
    configs = [job_config(merged(settings, point), grid_lists) for point in points]
    warn_of(*configs)

    folders = None if folder is None else JobFolders(Path(folder), grid_lists)
    results = []
    warned: set[str] = set()
    for config, name in zip(configs, names, strict=True):
        run_folder = folders.folder_of(name, config) if folders else None
        results.append(Run(config, run_folder, callbacks, continues=True, warned=warned).execute())
    return results


def _as_lists(grid: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    """Return each key's values as a list. A single value is refused, even if Python could iterate over it."""
    for key, values in grid.items():
        if isinstance(values, str | Mapping) or is_module(values) or not isinstance(values, Iterable):
            raise ConfigError(f"The grid must give a list of values for {key}, such as [{values!r}].")
    return {key: list(values) for key, values in grid.items()}


def _combinations(grid: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """Return every way to pick one value for each key of ``grid``."""
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def _check_distinct_names(grid: Mapping[str, Sequence[Any]]) -> None:
    """Refuse different Python objects that would give their jobs the same name."""
    for key, values in grid.items():
        objects = {id(value): value for value in values if _holds_object(value)}
        names = {job_name({key: value}) for value in objects.values()}
        if len(names) < len(objects):
            raise ConfigError(
                f"Two values of {key} are different objects with the same name, so their runs could not be told apart. "
                f"Sweep an option instead, such as {key}.width, or give each as {{'_target_': ..., 'name': ...}}."
            )


def job_name(point: Mapping[str, Any]) -> str:
    """Return the folder name for the job with these swept values, such as ``policy=rr_theta=-25``.

    The order of the keys does not matter. If the name is too long or has characters that are unsafe in a path, it is
    tidied and gets a checksum, so that different jobs keep different names.
    """
    full = "_".join(f"{key}={_value_in_name(point[key])}" for key in sorted(point)) or "run"
    safe = re.sub(r"[^A-Za-z0-9._=+-]+", "-", full)[:_MAX_NAME_LENGTH]
    if safe == full:
        return full
    return f"{safe.rstrip('-')}_{zlib.crc32(full.encode()):08x}"


def _value_in_name(value: Any) -> str:
    """Write a value for a job's name. The text has no memory address and no sample, so every process gets the same."""
    if isinstance(value, Mapping):
        return ",".join(f"{key}={_value_in_name(item)}" for key, item in value.items())
    if isinstance(value, functools.partial):
        arguments = [_value_in_name(argument) for argument in value.args]
        if value.keywords:
            arguments.append(_value_in_name(value.keywords))
        return f"{_value_in_name(value.func)}({','.join(arguments)})"
    if not _holds_object(value):
        return format_setting(value)
    if isinstance(value, list | tuple):
        return "+".join(map(_value_in_name, value[:_MAX_OBJECTS_IN_NAME]))
    if hasattr(value, "__qualname__"):
        return f"{value.__module__}.{value.__qualname__}"
    return type(value).__name__


def _holds_object(value: Any) -> bool:
    """Tell whether ``value`` is or contains code or samples, and not just plain settings."""
    if isinstance(value, Mapping):
        return any(map(_holds_object, value.values()))
    if isinstance(value, list | tuple):
        return any(map(_holds_object, value))
    if isinstance(value, np.ndarray):
        return value.ndim > 1 or value.size > _MAX_OPTION_ARRAY_SIZE
    return callable(value) or (hasattr(value, "__len__") and not isinstance(value, str | range))


def job_config(settings: Mapping[str, Any], grid: Mapping[str, Sequence[Any]]) -> Config:
    """Build one job's config, leaving out the options that are meant for another of the swept choices.

    So ``policy=rs,multi_round policy.C=5`` works, while an option that no choice takes is still an error.
    """
    values = nested(settings)
    while True:  # Each pass removes one option that this job does not take.
        try:
            return _with_note_on_prox(configure(values), grid)
        except UnusedOption as error:
            group, _, name = error.key.partition(".")
            option = {error.key: values[group].pop(name)}
            # Whether an option is taken depends on its group's choice, and on the model, which sets some defaults.
            deciding_groups = (group, "model")
            this_job = {key: choice_in(values[key]) for key in deciding_groups if key in values}
            swept_choices = _combinations({key: grid[key] for key in deciding_groups if key in grid})
            if not any(_takes_every_option(this_job | choices | option) for choices in swept_choices):
                raise


def _with_note_on_prox(config: Config, grid: Mapping[str, Sequence[Any]]) -> Config:
    """Add a note if ``fedavg`` got an ``algorithm.prox`` that was likely meant only for another swept algorithm."""
    if config.algorithm.name != "fedavg" or not config.algorithm.options.get("prox"):
        return config
    names = [choice.get("name") if isinstance(choice, Mapping) else choice for choice in grid.get("algorithm", ())]
    if "fedprox" not in names and "feddyn" not in names:
        return config
    note = "algorithm=fedavg takes algorithm.prox too, which makes it FedProx. For plain FedAvg, leave the key out."
    return replace(config, notes=(*config.notes, note))


def _takes_every_option(settings: Mapping[str, Any]) -> bool:
    """Tell whether the choices in ``settings`` take all the options in it. Any other error is ignored."""
    try:
        configure(settings)
    except ConfigError as error:
        return not isinstance(error, UnusedOption)
    return True
