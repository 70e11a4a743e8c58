"""The archives of one trial in a run folder. Each is stamped with its place, so a file from elsewhere is noticed."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fedwireless.core.errors import StorageError
from fedwireless.core.storage import patiently, read_archive, trial_file, write_archive

# Earlier releases wrote no stamp, so the kind of an archive is also told by a name in its header or among its arrays.
_TELLING_NAMES = {"checkpoint": "state", "model": "model", "network": "aps", "timeline": "spans", "masks": "sinr_db"}


def write_trial_file(
    folder: Path, trial: int, name: str, arrays: Mapping[str, np.ndarray], header: Mapping[str, Any] | None = None
) -> None:
    """Write the archive ``name`` of one trial, with the run's id and the trial's number in its header."""
    stamp = {"run_id": _run_id(folder), "trial": trial}
    write_archive(trial_file(folder, trial, name), arrays, {**(header or {}), "stamp": stamp})


def read_trial_file(
    folder: Path, trial: int, name: str, fix: str = "Restore it from a copy."
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Read the arrays and the header of one trial's archive ``name``, or refuse a file that does not belong there.

    Args:
        fix: The last sentence of an error.
    """
    path = trial_file(folder, trial, name)
    arrays, header = read_archive(path, fix)
    header = header or {}
    check_kind(path, "model" if "model" in name else name, arrays, header, fix)

    stamp, run_id = header.get("stamp", {}), _run_id(folder)
    if run_id and stamp.get("run_id") and stamp["run_id"] != run_id:
        raise StorageError(f"{path} belongs to another run than {folder / 'summary.json'}. Nothing was changed. {fix}")
    if stamp.get("trial", trial) != trial:
        raise StorageError(f"{path} belongs to trial {stamp['trial']}, and not {trial}. Nothing was changed. {fix}")
    return arrays, header


def check_kind(path: Path, kind: str, arrays: Mapping[str, np.ndarray], header: Any, fix: str) -> None:
    """Refuse an archive that is not of this ``kind``, such as a model in the place of a checkpoint."""
    names = {*arrays, *(header or ())}
    if _TELLING_NAMES[kind] not in names:
        others = [other for other, name in _TELLING_NAMES.items() if name in names]
        found = f"a {others[0]}" if others else "something else"
        raise StorageError(f"{path} holds {found}, and not a {kind}. Nothing was changed. {fix}")


def _run_id(folder: Path) -> str | None:
    """The id in the folder's summary. A folder of an earlier release has none, nor has that of a run's workers."""
    try:
        return json.loads(patiently((folder / "summary.json").read_bytes)).get("run_id")
    except (OSError, ValueError, AttributeError):
        return None
