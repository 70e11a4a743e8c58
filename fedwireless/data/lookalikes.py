"""Joins labels, or owners, that differ only in characters that do not show."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from fedwireless.data.dataset import Contents
from fedwireless.data.formats.text import ZERO_BYTE
from fedwireless.data.names import visible_name

_MOST_NOTES = 3


def common_spellings(
    names: Iterable[str], kind: str, listed: Collection[str], key: str, notes: list[str]
) -> dict[str, str]:
    """Map each of ``names`` that prints like another to their common spelling. A name without a twin is not mapped.

    Args:
        kind: What the names are, "class" or "owner", for the note that is appended to ``notes``.
        listed: Names that the user gave in the config key ``key``. Twins that are all listed stay apart.
    """
    by_look = defaultdict(list)
    for name in sorted(set(map(str, names))):
        by_look[visible_name(name.replace(ZERO_BYTE, ""))].append(name)
    groups = {look: twins for look, twins in by_look.items() if len(twins) > 1 and not set(twins) <= set(listed)}

    for twins in list(groups.values())[:_MOST_NOTES]:
        notes.append(
            f"{' and '.join(map(ascii, twins))} differ only in spaces or in characters that do not show, and are "
            f"taken as one {kind}. List them in {key} to keep them apart."
        )
    if len(groups) > _MOST_NOTES:
        notes[-1] += f" The same goes for {len(groups) - _MOST_NOTES:,} more."
    return {name: look for look, twins in groups.items() for name in twins}


def with_lookalikes_joined(contents: Contents, listed: Collection[str], key: str) -> Contents:
    """Give one spelling to the labels, and to the owners, that print alike. See :func:`common_spellings`."""
    parts = [rows for rows in (contents.train, contents.test) if rows is not None]
    notes = list(contents.notes)
    labels = _respelled([rows.labels for rows in parts], "class", listed, key, notes)
    owners = _respelled([rows.owners for rows in parts], "owner", listed, key, notes)
    parts = [replace(rows, labels=labels[index], owners=owners[index]) for index, rows in enumerate(parts)]
    return replace(contents, train=parts[0], test=parts[1] if len(parts) > 1 else None, notes=tuple(notes))


def _respelled(
    arrays: Sequence[np.ndarray | None], kind: str, listed: Collection[str], key: str, notes: list[str]
) -> list[np.ndarray | None]:
    """Apply the common spellings to those ``arrays`` that hold text."""
    texts = {index: array for index, array in enumerate(arrays) if array is not None and array.dtype.kind == "U"}
    names = {name for array in texts.values() for name in np.unique(array).tolist()}
    spellings = common_spellings(names, kind, listed, key, notes)
    result = list(arrays)
    if spellings:
        for index, array in texts.items():
            result[index] = np.array([spellings.get(name, name) for name in array.tolist()])
    return result
