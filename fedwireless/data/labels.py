"""From the labels that a file holds to class indices."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.formats.numbers import TRUTH

_REGRESS = (
    "For a continuous target use model=linreg, or regress=true with a neural model; otherwise give data.label the "
    "right column, or the file of the labels."
)


def listing(values: Sequence[Any], limit: int = 12) -> str:
    """The first few ``values``, for a message."""
    shown = ", ".join(repr(value) for value in values[:limit])
    return shown + (f", ... ({len(values):,} in all)" if len(values) > limit else "")


def tidy(labels: np.ndarray) -> np.ndarray:
    """Labels as int64 where they are all whole numbers, so that 1.0 and 1 name one class."""
    if labels.dtype.kind not in "biuf":
        return labels
    whole = (labels == np.round(labels.astype(float))).all() and np.abs(labels.astype(float)).max() < 2**63
    return labels.astype(np.int64 if whole else np.float64)


def looks_continuous(labels: np.ndarray) -> bool:
    """Whether labels are measurements or identifiers: most samples then have a label of their own."""
    distinct = len(np.unique(labels))
    return labels.dtype.kind == "f" or distinct > max(20, len(labels) / 2) or distinct == len(labels) > 10


def check_classes(labels: np.ndarray, source: str) -> None:
    """Refuse labels that a classifier cannot learn."""
    classes = np.unique(labels).tolist()
    if len(classes) < 2:
        raise DataError(
            f"The training data of {source} has one class only ({listing(classes)}), and a classifier "
            "needs two. Check data.classes and data.label."
        )
    if looks_continuous(labels):
        raise DataError(
            f"The labels of {source} look continuous, not like classes: {listing(classes, 4)} among "
            f"{len(labels):,} samples. {_REGRESS} If they are classes, list them in data.classes."
        )


def resolve(
    wanted: Sequence[int | float | str], labels: np.ndarray, source: str, names: list[str] | None = None
) -> list[Any]:
    """The labels that ``data.classes`` names. The number 8 and the text '8' are the same name."""
    present = np.unique(labels).tolist()
    by_name = {str(label): label for label in present}
    if names and not all(str(name) in by_name and str(name) not in names for name in wanted):
        by_name = {names[label]: label for label in present}
        present = list(by_name)
    for name in wanted:
        if isinstance(name, bool):  # YAML reads true, True and yes alike.
            alike = [
                label for text, label in by_name.items() if TRUTH.get(text.lower(), text) in (name, str(int(name)))
            ]
            by_name = ({str(name): alike[0]} if len(alike) == 1 else {}) | by_name
    missing = [name for name in wanted if str(name) not in by_name]
    if missing:
        raise ConfigError(
            f"data.classes names {listing(missing)}, which {source} does not have. Its classes are {listing(present)}."
        )
    return [by_name[str(name)] for name in wanted]
