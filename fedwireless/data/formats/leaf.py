"""The JSON of the LEAF benchmark (Caldas et al.): the samples ``x`` and the labels ``y`` of each user."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from fedwireless.core.errors import DataError
from fedwireless.data.dataset import Rows, Target
from fedwireless.data.formats.text import InputFile
from fedwireless.data.sources.arrays import checked_rows

_BYTES_EACH = 8
_FORM = 'LEAF\'s form is {"user_data": {"USER": {"x": [[0.1, 0.2], ...], "y": [0, ...]}, ...}}.'


def looks_like_json(text: str) -> bool:
    return "".join(text[:200].split()).startswith(('{"', '[{"', "[["))


def read_leaf(files: Sequence[InputFile], target: Target, part: str) -> Rows:
    """The rows of one file, or of a folder's files, with their users as owners."""
    files[0].check_memory(2 * sum(file.size for file in files))
    users = [user for file in files for user in _users(file) if len(user[1])]
    if len({x.shape[1:] for _, x, _ in users}) != 1:
        raise DataError(f"{files[0].path} needs samples, all of one shape. {_FORM}")
    rows = checked_rows(np.concatenate([x for _, x, _ in users]), [y for *_, ys in users for y in ys], part, target)
    names = [name for name, _, _ in users]
    is_numbered = all(name.isdecimal() and name == str(int(name)) and len(name) < 19 for name in names)
    owners = np.array(names).astype(np.int64 if is_numbered else str)
    return Rows(rows.x, rows.labels, owners.repeat([len(x) for _, x, _ in users]))


def _users(file: InputFile) -> list[tuple[str, np.ndarray, list[Any]]]:
    def with_array(entry: dict[str, Any]) -> dict[str, Any]:
        """It runs for each user in turn, so that only one user's numbers are ever Python objects."""
        if isinstance(entry.get("x"), list):
            try:
                entry["x"] = np.array(entry["x"], float)
            except (ValueError, TypeError, OverflowError):
                raise DataError(
                    f"{file.path}: x must hold numbers of one shape. Turn texts into tokens, and the names of images "
                    "into pixels, first."
                ) from None
        return entry

    try:
        content = json.loads(file.text(_BYTES_EACH), object_hook=with_array)
    except json.JSONDecodeError as error:
        raise DataError(f"{file.path}, row {error.lineno}, column {error.colno}: not JSON ({error.msg}).") from None
    except RecursionError:
        content = None
    data = content.get("user_data") if isinstance(content, dict) else None
    if not isinstance(data, dict):
        raise DataError(f"{file.path} has no user_data. {_FORM} Save other JSON as CSV.")
    for name, own in data.items():
        is_paired = isinstance(own, dict) and isinstance(own.get("x"), np.ndarray) and isinstance(own.get("y"), list)
        if not is_paired or len(own["x"]) != len(own["y"]):
            raise DataError(f"{file.path}: user {name!r} needs lists x and y of one length. {_FORM}")
    users = dict.fromkeys(map(str, content["users"] if isinstance(content.get("users"), list) else data))
    if odd := users.keys() ^ data.keys():
        raise DataError(f"{file.path}: user {min(odd)!r} is in only one of users and user_data. Make them agree.")
    return [(name, data[name]["x"], data[name]["y"]) for name in users]
