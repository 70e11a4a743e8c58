"""A sweep as jobs that each own a folder, whichever launcher runs them."""

import functools
import itertools
import os
import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fedwireless.core.components import choice_in, flat, merged, nested
from fedwireless.core.errors import ConfigError, StorageError, UnusedOption
from fedwireless.core.objects import is_module
from fedwireless.results.result import Result, read_summary
from fedwireless.results.tables import format_setting
from fedwireless.runs.callbacks import Callback
from fedwireless.runs.runner import Run, warn_of
from fedwireless.simulation.config import Config, configure
from fedwireless.simulation.settings import HOW_TO_RUN
from fedwireless.simulation.upgrading import upgraded

_LONGEST_LIST = 100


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
        folder: Where each job gets a folder. Jobs that it holds already are finished, not repeated.
        settings: The keys that all jobs share, as for :func:`fedwireless.run`.

    Raises:
        ConfigError: Before any job runs, if one of them is invalid.
    """
    for key, values in grid.items():
        if isinstance(values, str | Mapping) or is_module(values) or not isinstance(values, Iterable):
            raise ConfigError(f"The grid must give a list of values for {key}, such as [{values!r}].")
    lists = {key: list(values) for key, values in grid.items()}
    points = [dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())]
    names = [job_name(point) for point in points]
    for key, values in lists.items():
        objects = {id(value): value for value in values if _holds_object(value)}
        if len({job_name({key: value}) for value in objects.values()}) < len(objects):
            raise ConfigError(
                f"Two values of {key} are different objects with the same name, so their runs could not be told apart. "
                f"Sweep an option instead, such as {key}.width, or give each as {{'_target_': ..., 'name': ...}}."
            )
    configs = [job_config(merged(settings, point), lists) for point in points]
    warn_of(*configs)
    return [
        Run(
            config, None if folder is None else job_folder(Path(folder), name, config, lists), callbacks, True
        ).execute()
        for config, name in zip(configs, names, strict=True)
    ]


def job_folder(root: Path, name: str, config: Config, swept: Iterable[str]) -> Path:
    """``root / name``, unless an earlier sweep over other keys has begun the same run under another name."""
    if not (root / name / "summary.json").exists():
        now, free = flat(config.as_dict()), {"rounds", "trials", *HOW_TO_RUN} - set(swept)
        for path in sorted(root.glob("*/summary.json")):
            with suppress(StorageError):
                before = flat(upgraded(read_summary(path.parent)["config"], config))
                is_same = all(before.get(key) == now.get(key) for key in (before | now).keys() - free)
                if is_same and before["rounds"] <= now["rounds"] and before["trials"] <= now["trials"]:
                    return path.parent
    return root / name


def job_name(point: Mapping[str, Any]) -> str:
    """The folder of the job with these swept values. It does not depend on their order."""
    full = "_".join(f"{key}={_text(point[key])}" for key in sorted(point)) or "run"
    safe = re.sub(r"[^A-Za-z0-9._=+-]+", "-", full)[:120]
    return safe if safe == full else f"{safe.rstrip('-')}_{zlib.crc32(full.encode()):08x}"


def _text(value: Any) -> str:
    """It names no address and no sample, so it is the same in every process."""
    if isinstance(value, Mapping):
        return ",".join(f"{key}={_text(item)}" for key, item in value.items())
    if isinstance(value, functools.partial):
        arguments = [*map(_text, value.args), *([_text(value.keywords)] if value.keywords else [])]
        return f"{_text(value.func)}({','.join(arguments)})"
    if not _holds_object(value):
        return format_setting(value)
    if isinstance(value, list | tuple):
        return "+".join(map(_text, value[:4]))
    return f"{value.__module__}.{value.__qualname__}" if hasattr(value, "__qualname__") else type(value).__name__


def _holds_object(value: Any) -> bool:
    """Whether ``value`` is or holds code or samples."""
    if isinstance(value, Mapping | list | tuple):
        return any(map(_holds_object, value.values() if isinstance(value, Mapping) else value))
    if isinstance(value, np.ndarray):
        return value.ndim > 1 or value.size > _LONGEST_LIST
    return callable(value) or (hasattr(value, "__len__") and not isinstance(value, str | range))


def job_config(settings: Mapping[str, Any], grid: Mapping[str, Sequence[Any]]) -> Config:
    """One job's config, without the options that are meant for another of the swept choices.

    So ``policy=rs,multi_round policy.C=5`` works, while an option that no choice takes is still an error.
    """
    values = nested(settings)
    while True:
        try:
            return configure(values)
        except UnusedOption as error:
            group, _, name = error.key.partition(".")
            option = {error.key: values[group].pop(name)}
            swept = {key: grid[key] for key in (group, "model") if key in grid}
            own = {key: choice_in(values[key]) for key in (group, "model") if key in values}
            siblings = (dict(zip(swept, choices, strict=True)) for choices in itertools.product(*swept.values()))
            if not any(_takes(own | sibling | option) for sibling in siblings):
                raise


def _takes(settings: Mapping[str, Any]) -> bool:
    try:
        configure(settings)
    except ConfigError as error:
        return not isinstance(error, UnusedOption)
    return True
