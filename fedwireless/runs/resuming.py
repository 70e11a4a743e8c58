"""Checks whether a stored run can be continued, and with which settings.

A resume has three steps. ``runner.resumed`` joins the stored config with the given keys. ``Run.execute`` checks here
that the settings and the inputs are the same. Each trial is then built anew, and ``folder.restore`` loads its state.
"""

import hashlib
import json
import math
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fedwireless.core.components import GROUPS, choice_in, flat, merged, nested, resolve
from fedwireless.core.errors import ConfigError, StorageError
from fedwireless.core.storage import trial_file
from fedwireless.data.sources.choice import resolve_data
from fedwireless.results.agreement import fault_of_checkpoint
from fedwireless.results.result import FIX_FOR_A_CHECKPOINT, Result, load_run, read_checkpoint, read_metrics
from fedwireless.simulation.config import Config, configure
from fedwireless.simulation.settings import EXECUTION
from fedwireless.simulation.upgrading import upgraded, with_defaults

_FREE_KEYS = (*EXECUTION, "rounds", "trials")  # These may differ between a run and its continuation.

_OLD_CHECKSUM = (
    " If it is the same: an earlier release wrote this folder, and its checksum follows the last bit of a logarithm, "
    "which differs between processors. Resume on the kind that began the run. Or that release misread the log; "
    "python -m fedwireless.describe shows how it is read now."
)


def continued_config(stored: Mapping[str, Any], given: Mapping[str, Any]) -> Config:
    """Join the ``stored`` config with the settings that are ``given`` now. Another choice for a group is refused."""
    values = nested(given)
    for group in GROUPS:
        if choice := choice_in(values.get(group, {})):
            new = resolve_data(choice, check_arguments=False) if group == "data" else resolve(group, choice)
            old = with_defaults(stored)[group]
            if (new.target or new.name) != old.get("_target_", old["name"]):
                raise _changed([f"{group}={new.target or new.name} (it was {old['name']})"])
            values[group] = choice_in(old) | values[group]
    main_keys = {key: value for key, value in with_defaults(stored).items() if key not in GROUPS}
    return configure(merged({**stored, **main_keys}, values))


def progress(stored: Mapping[str, Any], folder: Path) -> tuple[dict[int, list[dict[str, float]]], int]:
    """The rows of each trial that has a checkpoint, and the furthest round. ``stored`` is the run's summary."""
    rows, rounds_done = {}, 0
    metrics = _stored_metrics(folder)
    for index in range(stored["config"]["trials"]):
        if checkpoint := read_checkpoint(folder, index):
            _, header = checkpoint
            is_vouched_for = "run_id" in stored and header.get("stamp", {}).get("run_id")
            if not is_vouched_for and (fault := fault_of_checkpoint(header["rows"], index, metrics)):
                path = trial_file(folder, index, "checkpoint")
                raise StorageError(f"{path} {fault}. Nothing was changed. {FIX_FOR_A_CHECKPOINT}")
            rows[index], rounds_done = header["rows"], max(rounds_done, header["round"])
    if stored["status"] == "complete":
        rounds_done = stored["config"]["rounds"]
    return rows, rounds_done


def _stored_metrics(folder: Path) -> dict[str, np.ndarray] | None:
    """The columns of ``metrics.csv``, or None if it is missing or damaged. The resumed run writes it again."""
    with suppress(StorageError):
        return read_metrics(folder)
    return None


def run_id(summary: Mapping[str, Any]) -> str:
    """A checksum of all that decides a run's numbers, except how long it goes on. Its trials' files repeat it."""
    config = flat(summary["config"])
    decisive = {key: config[key] for key in config if key not in _FREE_KEYS and not key.startswith("stop.")}
    inputs = [summary["data"]["checksum"], summary["channel_checksum"], summary["availability_checksum"]]
    text = json.dumps([decisive, inputs, summary["code_checksums"]], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def finished(stored: Mapping[str, Any], config: Config, folder: Path) -> Result | None:
    """The result in ``folder``, if ``config`` leaves nothing to do."""
    if stored["status"] in ("complete", "diverged") and upgraded(stored["config"], config) == config.as_dict():
        with suppress(StorageError):
            result = load_run(folder)
            _ = result.breakdown  # If one of those tables is damaged, the run writes it again.
            return None if _can_be_filled_in(result, folder) else result
    return None


def _can_be_filled_in(result: Result, folder: Path) -> bool:
    """Whether release 0.1.0 wrote the run, without costs or ``ues.csv``, and its checkpoints can still give them."""
    checkpoints = (trial_file(folder, index, "checkpoint") for index in range(result.config["trials"]))
    return result.status == "complete" and "seconds" not in result.metrics and all(map(Path.exists, checkpoints))


def check_continues(stored: Mapping[str, Any], config: Config, rounds_done: int, folder: Path) -> None:
    """Refuse a ``config`` under which the rounds in ``folder`` would have gone differently."""
    before, now = flat(upgraded(stored, config)), flat(config.as_dict())
    free = list(_FREE_KEYS)
    if not config.stop.is_plug_in:  # A built-in limit may be raised or removed, which only lets a trial go on.
        limits = (key for key in now if key.startswith("stop."))
        free += [key for key in limits if (now[key] or math.inf) >= (before.get(key) or math.inf)]
    changed = [
        f"{key}={now.get(key)} (it was {before.get(key)})"
        for key in before | now
        if key not in free and now.get(key) != before.get(key)
    ]
    if changed:
        raise _changed(changed)
    for key, least in (("rounds", rounds_done), ("trials", before["trials"])):
        if now[key] < least:
            raise ConfigError(f"Cannot resume with {key}={now[key]}: {folder} has {least}. Set {key} to at least that.")


def check_same_inputs(stored: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    """Refuse a summary ``now`` whose data or trace is not that of the ``stored`` one."""
    if stored["data"] and stored["data"]["checksum"] != now["data"]["checksum"]:
        raise ConfigError(
            f"Cannot resume: the data has changed. The run used {stored['data']['source']}, and the content of "
            f"{now['data']['source']} is different now. Pass the same data, or point data.root or data.path at it."
        )
    traces = now["channel_checksum"], now["channel_checksum_of_format_1"] or now["channel_checksum"]
    if stored["data"] and stored["channel_checksum"] not in traces:
        is_of_old_kind = now["channel_checksum_of_format_1"] and "channel_checksum_of_format_1" not in stored
        hint = _OLD_CHECKSUM if is_of_old_kind else ""
        raise ConfigError(f"Cannot resume: the trace has changed. Point channel.path at the same trace.{hint}")
    if stored["data"] and stored.get("availability_checksum") != now["availability_checksum"]:
        raise ConfigError("Cannot resume: the table of spells has changed. Point availability.path at the same one.")


def _changed(changes: list[str]) -> ConfigError:
    return ConfigError(
        f"Cannot resume with a changed setting: {', '.join(changes)}. Only rounds, trials and the keys of stop "
        "may grow. Leave the setting out, delete the folder, or start in another."
    )
