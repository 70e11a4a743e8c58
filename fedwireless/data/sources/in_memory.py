"""A user's arrays or torch Dataset as a source."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import issparse

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.core.options import option
from fedwireless.core.shared_random import python_seeded, python_state
from fedwireless.data.dataset import Contents, Rows, Target
from fedwireless.data.labels import listing
from fedwireless.data.scaling import Scale, Scaler
from fedwireless.data.sources import map_style
from fedwireless.data.sources.arrays import check_alike, checked_rows
from fedwireless.data.sources.base import Source

_PART_NAMES = {"train", "training", "test", "testing", "val", "valid", "validation"}
_TO_TENSOR = Scaler(np.array(0.0), np.array(255.0))
_RANDOM_NOTE = (
    "The Dataset draws random numbers, as augmentation does. Each sample is read once, with a fixed seed, so the "
    "augmentation is not repeated in later epochs. For that, put it in the model's forward method."
)


@dataclass(frozen=True)
class InMemory(Source):
    """Whatever ``supply`` returns: arrays or map-style data sets, in a form that :func:`parts_of` knows."""

    test_fraction: float = option(
        0.2, "Share of the samples to hold out where there is no test part.", above=0, below=1
    )
    resize: list[int] | int | None = option(None, "Size to give PIL images: a side, or [height,width].", at_least=1)
    max_gb: float = option(4.0, "Most memory that a Dataset's samples may take, in GB.", above=0)
    name: str = ""
    supply: Callable[[], Any] = tuple

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.resize, list) and len(self.resize) != 2:
            raise ConfigError(f"data.resize={self.resize} is not allowed: give one side, or [height,width].")

    def read(self, target: Target) -> Contents:
        with _seeded():
            parts = parts_of(self.supply())
            before = _random_state()
            contents = (self._arrays if isinstance(parts[0], tuple) else self._datasets)(parts, target)
            notes = [*contents.notes, *([_RANDOM_NOTE] if _random_state() != before else [])]
        if contents.test is not None:
            check_alike(contents.train, contents.test)
            if self.test_fraction != InMemory.test_fraction:
                notes.append(f"data.test_fraction has no effect, as {self.name} has a test part of its own.")
            if _are_equal(contents.train.x, contents.test.x):
                notes.append("Warning: the test samples are the training samples, so the test figures are too good.")
        return replace(contents, test_fraction=self.test_fraction, notes=tuple(notes))

    def _arrays(self, parts: list[Any], target: Target) -> Contents:
        if self.resize:
            raise ConfigError("data.resize is for the PIL images of a Dataset, not for arrays. Remove it.")
        columns = [[str(name) for name in x.columns] if hasattr(x, "columns") else None for x, _ in parts]
        if all(columns) and columns[0] != columns[-1]:
            raise DataError(f"The training frame has the columns {columns[0]}, but the test frame has {columns[-1]}.")
        names = columns[0] if columns[0] and columns[0] == list(parts[0][0].columns) else None
        train, test = _rows(parts, target)
        return Contents(self.name, train, test, feature_names=names, auto_scale=_auto_scale(train.x))

    def _datasets(self, datasets: list[Any], target: Target) -> Contents:
        names = [map_style.class_names(dataset) for dataset in datasets]
        if names[0] and {name.lower() for name in names[0]} <= _PART_NAMES:
            raise DataError(
                f"The classes of {self.name} are {listing(names[0])}, which look like its parts. Point data.root at "
                "the training folder, and data.test_root at the test folder."
            )
        size: Any = [self.resize] * 2 if isinstance(self.resize, int) else self.resize
        normalisation = map_style.normalisation(datasets[0])
        reader = map_style.Reader(size and tuple(size), self.max_gb, normalisation or _TO_TENSOR)
        x, labels = reader.read(datasets)
        count, is_labelled = len(datasets[0]), any(label is not None for label in labels)
        spans = [slice(count), slice(count, None)][: len(datasets)]
        train, test = _rows([(x[span], labels[span] if is_labelled else None) for span in spans], target)
        scale: Scale = "none" if normalisation else "pixels" if reader.coding else _auto_scale(x)
        contents = Contents(self.name, train, test, auto_scale=scale, coding=reader.coding)
        return _with_names(contents, names[0], names[-1])


def parts_of(data: Any) -> list[Any]:
    """The training part and any test part: each a pair (x, y or None), or each a map-style data set."""
    if _is_array(data):
        return [(data, None)]
    if not isinstance(data, tuple | list) or (isinstance(data, list) and len(data) > 4):
        map_style.check_map_style(type(data))
        return [data]
    if len(data) in (2, 4) and (_is_array(data[0]) or _is_list_of_rows(data[0])):
        return [tuple(data[start : start + 2]) for start in range(0, len(data), 2)]
    if len(data) == 2:
        parts = [*parts_of(data[0]), *parts_of(data[1])]
        if len(parts) == 2 and isinstance(parts[0], tuple) == isinstance(parts[1], tuple):
            return parts
    raise ConfigError(
        "data must be arrays (x, y) or (x, y, x_test, y_test), a Dataset, or a pair of Datasets, not "
        f"({', '.join(type(item).__name__ for item in data[:5])})."
    )


def _is_array(value: Any) -> bool:
    return hasattr(value, "__array__") or hasattr(value, "toarray")


def _is_list_of_rows(value: Any) -> bool:
    """Unlike a list of (x, y) samples, or the two arrays [x, y]."""
    return isinstance(value, list) and len(value) > 2 and not isinstance(value[0], tuple | dict)


def _rows(parts: list[Any], target: Target) -> tuple[Rows, Rows | None]:
    train = checked_rows(parts[0][0], parts[0][1], "training", target)
    return train, checked_rows(parts[1][0], parts[1][1], "test", target) if parts[1:] else None


def _are_equal(first: Any, second: Any) -> bool:
    return first.shape == second.shape and not (first != second).sum()


def _auto_scale(x: np.ndarray) -> Scale:
    if issparse(x):
        return "max_abs"
    if x.dtype == np.uint8 and x.max() > 127:
        return "pixels"
    return "standard" if x.ndim == 2 else "global"


def _with_names(contents: Contents, names: list[str] | None, test_names: list[str] | None) -> Contents:
    """A test folder may lack a class, and then numbers the rest differently. So its labels are matched by name."""
    test = contents.test
    if not names or not _are_named(contents.train, names):
        return contents
    if test is not None:
        if not _are_named(test, test_names := test_names or names):
            return contents
        names = list(dict.fromkeys([*names, *test_names]))
        test = replace(test, labels=np.array([names.index(name) for name in test_names], np.int64)[test.labels])
    return replace(contents, test=test, class_names=names)


def _are_named(rows: Rows, names: list[str]) -> bool:
    labels = rows.labels
    return labels is not None and labels.dtype.kind == "i" and 0 <= labels.min() <= labels.max() < len(names)


@contextmanager
def _seeded() -> Iterator[None]:
    """The data does not depend on the run's seed. Only a Dataset that has imported torch can draw from it."""
    with python_seeded(0), ExitStack() as stack:
        if torch := sys.modules.get("torch"):
            stack.enter_context(torch.random.fork_rng([]))
            torch.default_generator.manual_seed(0)
        yield


def _random_state() -> Any:
    torch = sys.modules.get("torch")
    return python_state(), torch and torch.get_rng_state().numpy().tobytes()
