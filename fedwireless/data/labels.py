"""Checks a source's labels, and finds those that ``data.classes`` names."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.formats.numbers import TRUTH
from fedwireless.data.names import visible_name

_REGRESSION_HINT = (
    "For a continuous target use model=linreg, or regress=true with a neural model; otherwise give data.label the "
    "right column, or the file of the labels."
)


def listing(values: Sequence[Any], limit: int = 12) -> str:
    """Join the first ``limit`` values with commas for a message, and give the total if there are more."""
    text = ", ".join(repr(value) for value in values[:limit])
    if len(values) > limit:
        text += f", ... ({len(values):,} in all)"
    return text


def tidy(labels: np.ndarray) -> np.ndarray:
    """Convert numeric labels to int64 if all are whole, so that 1.0 and 1 are one class, and otherwise to float64."""
    if labels.dtype.kind not in "biuf":
        return labels
    values = labels.astype(float)
    are_whole = (labels == np.round(values)).all()
    if are_whole and np.abs(values).max() < 2**63:
        return labels.astype(np.int64)
    return labels.astype(np.float64)


def looks_continuous(labels: np.ndarray) -> bool:
    """Whether labels look like measurements or identifiers, and not classes: they are floats, or rarely repeat."""
    if labels.dtype.kind == "f":
        return True
    num_distinct = len(np.unique(labels))
    most_differ = num_distinct > max(20, len(labels) / 2)
    all_differ = num_distinct == len(labels) and len(labels) > 10
    return most_differ or all_differ


def check_classes(labels: np.ndarray, source: str) -> None:
    """Refuse labels that a classifier cannot learn. ``source`` is the data's name in messages."""
    classes = np.unique(labels).tolist()
    if len(classes) < 2:
        raise DataError(
            f"The training data of {source} has one class only ({listing(classes)}), and a classifier "
            "needs two. Check data.classes and data.label."
        )
    if looks_continuous(labels):
        raise DataError(
            f"The labels of {source} look continuous, not like classes: {listing(classes, 4)} among "
            f"{len(labels):,} samples. {_REGRESSION_HINT} If they are classes, list them in data.classes."
        )


def find_labels(
    wanted: Sequence[int | float | str], labels: np.ndarray, source: str, class_names: list[str] | None = None
) -> list[Any]:
    """Return the label that each entry of ``data.classes`` stands for. The number 8 and the text '8' are the same.

    Args:
        wanted: The entries of ``data.classes``.
        labels: The labels of the training samples, shape (n,).
        source: The data's name in messages.
        class_names: The name of each label from 0, if the classes have names. The entries are then taken as names,
            unless every entry is a label and none is a name.
    """
    present = np.unique(labels).tolist()
    label_by_text = {str(label): label for label in present}
    if class_names:
        are_labels = all(str(entry) in label_by_text and str(entry) not in class_names for entry in wanted)
        if not are_labels:
            label_by_text = {class_names[label]: label for label in present}
            present = list(label_by_text)

    # YAML reads true, True and yes as one value, so look for the one label that spells that value in any way.
    for entry in wanted:
        if isinstance(entry, bool):
            matches = [label for text, label in label_by_text.items() if _spells(text, entry)]
            if len(matches) == 1:
                label_by_text.setdefault(str(entry), matches[0])

    # An entry also finds the one label that prints like it.
    for entry in {str(entry) for entry in wanted} - label_by_text.keys():
        matches = [label for text, label in label_by_text.items() if visible_name(text) == visible_name(entry)]
        if len(set(matches)) == 1:
            label_by_text[entry] = matches[0]

    missing = [entry for entry in wanted if str(entry) not in label_by_text]
    if missing:
        raise ConfigError(
            f"data.classes names {listing(missing)}, which {source} does not have. Its classes are {listing(present)}."
        )
    return [label_by_text[str(entry)] for entry in wanted]


def _spells(text: str, truth: bool) -> bool:
    """Whether ``text`` is a word or the digit for ``truth``, such as "yes" or "1" for True."""
    return TRUTH.get(text.lower()) == truth or text == str(int(truth))
