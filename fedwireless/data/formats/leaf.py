"""Reading the JSON of the LEAF benchmark (Caldas et al.), which has samples ``x`` and labels ``y`` for each user."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fedwireless.core.errors import DataError
from fedwireless.data.dataset import Rows, Target
from fedwireless.data.formats.text import InputFile
from fedwireless.data.sources.arrays import checked_rows

_MEMORY_PER_BYTE = 8
_INT64_DIGITS = 18
_FORM = 'LEAF\'s form is {"user_data": {"USER": {"x": [[0.1, 0.2], ...], "y": [0, ...]}, ...}}.'


class NotLeaf(DataError):
    """A JSON file holds something else than LEAF's users."""


class _User(NamedTuple):
    """One user of a LEAF file, with its samples and their labels."""

    name: str
    x: np.ndarray
    y: list[Any]


def looks_like_json(text: str) -> bool:
    """Whether ``text`` starts like a JSON object, or like a list of objects or of lists."""
    return "".join(text[:200].split()).startswith(('{"', '[{"', "[["))


def read_leaf(files: Sequence[InputFile], target: Target, part: str) -> Rows:
    """Read the samples of one or more LEAF files, with their users as the owners.

    ``part`` is "training" or "test", and names the samples in messages.
    """
    files[0].check_memory(2 * sum(file.size for file in files))
    users = [user for file in files for user in _read_users(file) if len(user.x)]
    if len({user.x.shape[1:] for user in users}) != 1:
        raise DataError(f"{files[0].path} needs samples, all of one shape. {_FORM}")
    labels = [label for user in users for label in user.y]
    rows = checked_rows(np.concatenate([user.x for user in users]), labels, part, target)
    names = [user.name for user in users]
    is_numbered = all(name.isdecimal() and name == str(int(name)) and len(name) <= _INT64_DIGITS for name in names)
    owners = np.array(names).astype(np.int64 if is_numbered else str)
    return Rows(rows.x, rows.labels, owners.repeat([len(user.x) for user in users]))


def _read_users(file: InputFile) -> list[_User]:
    """Read the users of one file, in the order of its list ``users`` if it has one."""

    def with_array(entry: dict[str, Any]) -> dict[str, Any]:
        """Turn a user's ``x`` into an array once it is parsed, so that only one user's numbers are Python objects."""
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
        content = json.loads(file.text(_MEMORY_PER_BYTE), object_hook=with_array)
    except json.JSONDecodeError as error:
        if error.msg == "Extra data":
            raise NotLeaf(
                f"{file.path} holds several JSON values, as JSON Lines does, which is not read. Save it as CSV."
            ) from None
        raise DataError(f"{file.path}, row {error.lineno}, column {error.colno}: not JSON ({error.msg}).") from None
    except RecursionError:
        content = None
    data = content.get("user_data") if isinstance(content, dict) else None
    if not isinstance(data, dict):
        raise NotLeaf(f"{file.path} has no user_data. {_FORM} Save other JSON as CSV.")
    for name, samples in data.items():
        has_x = isinstance(samples, dict) and isinstance(samples.get("x"), np.ndarray)
        has_both = has_x and isinstance(samples.get("y"), list)
        if not has_both or len(samples["x"]) != len(samples["y"]):
            raise DataError(f"{file.path}: user {name!r} needs lists x and y of one length. {_FORM}")
    listed = content["users"] if isinstance(content.get("users"), list) else data
    names = dict.fromkeys(map(str, listed))
    if unmatched := names.keys() ^ data.keys():
        raise DataError(f"{file.path}: user {min(unmatched)!r} is in only one of users and user_data. Make them agree.")
    return [_User(name, data[name]["x"], data[name]["y"]) for name in names]
