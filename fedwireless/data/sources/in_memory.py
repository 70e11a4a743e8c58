"""A user's arrays or torch Dataset as a source."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import issparse, vstack

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.core.options import option
from fedwireless.core.shared_random import python_seeded, python_state
from fedwireless.data import fields
from fedwireless.data.dataset import Contents, Rows, Target
from fedwireless.data.labels import listing
from fedwireless.data.scaling import Scale, Scaler
from fedwireless.data.sources import map_style
from fedwireless.data.sources.arrays import as_array, check_alike, checked_rows
from fedwireless.data.sources.base import Source

_PART_NAMES = {"train", "training", "test", "testing", "val", "valid", "validation"}
_TO_TENSOR = Scaler(np.array(0.0), np.array(255.0))
_RANDOM_NOTE = (
    "The Dataset draws random numbers, as augmentation does. Each sample is read once, with a fixed seed, so the "
    "augmentation is not repeated in later epochs, and a test or validation part that is held out of it is augmented "
    "too. Give the plain samples, and the transform as augment=."
)
_PAIR_NOTE = (
    "data is a list of two, which is taken as the training and the test set. If they are two clients, pass "
    "data={'clients': [...], 'test': ...}."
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
            data = self.supply()
            clients, tests = _clients_and_tests(data)
            parts = {**clients, **tests}
            before = _random_state()
            rows, contents = (self._arrays if isinstance(next(iter(parts.values())), tuple) else self._datasets)(
                parts, target
            )
            notes = [_RANDOM_NOTE] if _random_state() != before else []
        for other in rows[1:]:
            check_alike(rows[0], other)
        is_by_client = bool(clients_in(data))
        train, test = _joined(rows[: len(clients)], is_by_client), _joined(rows[len(clients) :], len(tests) > 1)
        if test is not None:
            notes += [_PAIR_NOTE] if isinstance(data, list) and len(data) == 2 else []
            if self.test_fraction != InMemory.test_fraction:
                notes.append(f"data.test_fraction has no effect, as {self.name} has a test part of its own.")
            if train is not None and _are_equal(train.x, test.x):
                notes.append("Warning: the test samples are the training samples, so the test figures are too good.")
        details = {"test_fraction": self.test_fraction, "notes": tuple(notes), "is_by_client": is_by_client}
        return replace(contents, train=train, test=test, **details)  # type: ignore[arg-type]

    def _arrays(self, parts: dict[str, Any], target: Target) -> tuple[list[Rows], Contents]:
        """The rows of each part, and what holds for all of them."""
        if self.resize:
            raise ConfigError("data.resize is for the PIL images of a Dataset, not for arrays. Remove it.")
        frames = [x for x, _ in parts.values()]
        columns = [[str(name) for name in x.columns] if hasattr(x, "columns") else None for x in frames]
        for name, own in zip(parts, columns, strict=True):
            if columns[0] and own and own != columns[0]:
                raise DataError(f"The training frame has the columns {columns[0]}, but the {name} frame has {own}.")
        names = columns[0] if columns[0] and columns[0] == list(frames[0].columns) else None
        rows = [checked_rows(x, y, name, target) for name, (x, y) in parts.items()]
        trained_on = [own.x for name, own in zip(parts, rows, strict=True) if "test" not in name]
        scale = "pixels" if "pixels" in map(_auto_scale, trained_on) else _auto_scale(rows[0].x)
        return rows, Contents(self.name, rows[0], feature_names=names, auto_scale=scale)

    def _datasets(self, datasets: dict[str, Any], target: Target) -> tuple[list[Rows], Contents]:
        names = [map_style.class_names(dataset) for dataset in datasets.values()]
        if names[0] and {name.lower() for name in names[0]} <= _PART_NAMES:
            raise DataError(
                f"The classes of {self.name} are {listing(names[0])}, which look like its parts. Point data.root at "
                "the training folder, and data.test_root at the test folder."
            )
        size: Any = [self.resize] * 2 if isinstance(self.resize, int) else self.resize
        normalisation = map_style.normalisation(next(iter(datasets.values())))
        reader = map_style.Reader(size and tuple(size), self.max_gb, normalisation or _TO_TENSOR)
        x, labels = reader.read(datasets)
        is_labelled, ends = any(label is not None for label in labels), np.cumsum([0, *map(len, datasets.values())])
        rows = [
            checked_rows(x[span], labels[span] if is_labelled else None, name, target)
            for name, span in zip(datasets, map(slice, ends[:-1], ends[1:]), strict=True)
        ]
        scale: Scale = "none" if normalisation else "pixels" if reader.coding else _auto_scale(x)
        rows, class_names = _with_names(rows, names)
        return rows, Contents(self.name, rows[0], auto_scale=scale, coding=reader.coding, class_names=class_names)


def clients_in(data: Any) -> list[Any]:
    """The clients' sets, if ``data`` is a dict with them."""
    if not (isinstance(data, Mapping) and "clients" in data):
        return []
    clients = data["clients"]
    if set(data) - {"clients", "test"} or not (isinstance(clients, list | tuple) and clients):
        raise ConfigError(
            "data must be {'clients': [...], 'test': ...}, with a Dataset or a pair (x, y) for each client."
        )
    return list(clients)


def _clients_and_tests(data: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """The training parts and the test parts, by their names in messages. All are pairs, or all are data sets."""
    if not (clients := clients_in(data)):
        train, *test = parts_of(data)
        return {"training": train}, dict(zip(["test"], test, strict=False))
    test = data.get("test")
    is_for_each = isinstance(test, list) and bool(test) and not (_is_array(test[0]) or _is_sample(test[0]))
    if is_for_each and len(test) != len(clients):
        raise ConfigError(f"data lists {len(test)} test sets for {len(clients)} clients. Give one, or one for each.")
    tests = {f"client {number}'s test": own for number, own in enumerate(test)} if is_for_each else {"test": test}
    given = {f"client {number}": own for number, own in enumerate(clients)}, {} if test is None else tests
    parts = [{name: parts_of(own) for name, own in group.items()} for group in given]
    every = [own for group in parts for own in group.values()]
    if any(len(own) > 1 for own in every) or len({isinstance(own[0], tuple) for own in every}) > 1:
        raise ConfigError("The clients and the test sets must each be one Dataset, or each be one pair (x, y).")
    return {name: own[0] for name, own in parts[0].items()}, {name: own[0] for name, own in parts[1].items()}


def _is_sample(value: Any) -> bool:
    """Whether it is one (x, y) of a data set that is a list, and not the arrays of a whole set."""
    return isinstance(value, dict) or (isinstance(value, tuple) and np.ndim(as_array(value[-1])) == 0)


def _joined(parts: list[Rows], has_owners: bool) -> Rows | None:
    if not has_owners:
        return next(iter(parts), None)
    x = vstack([own.x for own in parts], "csr") if issparse(parts[0].x) else np.concatenate([own.x for own in parts])
    labels, targets = (
        None if any(column is None for column in columns) else np.concatenate(columns)
        for columns in zip(*((own.labels, own.targets) for own in parts), strict=True)
    )
    return Rows(x, labels, np.repeat(np.arange(len(parts)), list(map(len, parts))), targets)


def parts_of(data: Any) -> list[Any]:
    """The training part and any test part: each a pair (x, y or None), or each a map-style data set."""
    if _is_array(data):
        return [(data, None)]
    if not isinstance(data, tuple | list) or (isinstance(data, list) and len(data) > 4):
        map_style.check_map_style(type(data))
        return [data]
    if len(data) in (2, 4) and (_is_array(data[0]) or _is_list_of_rows(data[0]) or _has_inputs(*data[:2])):
        return [tuple(data[start : start + 2]) for start in range(0, len(data), 2)]
    if len(data) == 2:
        parts = [*parts_of(data[0]), *parts_of(data[1])]
        if len(parts) == 2 and isinstance(parts[0], tuple) == isinstance(parts[1], tuple):
            return parts
    raise ConfigError(
        "data must be arrays (x, y) or (x, y, x_test, y_test), a Dataset, or a pair of Datasets, not "
        f"({', '.join(type(item).__name__ for item in data[:5])}). For a set for each UE, pass {{'clients': [...]}}."
    )


def _is_array(value: Any) -> bool:
    return hasattr(value, "__array__") or hasattr(value, "toarray")


def _has_inputs(x: Any, y: Any) -> bool:
    """Whether ``x`` is a dict or a tuple of inputs. A tuple that is followed by a tuple is the training pair."""
    return isinstance(x, Mapping) or (isinstance(x, tuple) and bool(fields.named_inputs(x)) and _is_array(y))


def _is_list_of_rows(value: Any) -> bool:
    """Unlike a list of (x, y) samples, or the two arrays [x, y]."""
    return isinstance(value, list) and len(value) > 2 and not isinstance(value[0], tuple | dict)


def _are_equal(first: Any, second: Any) -> bool:
    return first.shape == second.shape and not (first != second).sum()


def _auto_scale(x: np.ndarray) -> Scale:
    if fields.has_fields(x):
        return "none"
    if issparse(x):
        return "max_abs"
    if x.dtype == np.uint8 and x.max() > 127:
        return "pixels"
    return "standard" if x.ndim == 2 else "global"


def _with_names(parts: list[Rows], names: list[list[str] | None]) -> tuple[list[Rows], list[str] | None]:
    """A folder may lack a class, and then numbers the rest differently. So labels are matched by name."""
    own_names = [own or names[0] or [] for own in names]
    if not all(map(_are_named, parts, own_names)):
        return parts, None
    every = list(dict.fromkeys(name for own in own_names for name in own))
    numbers = [np.array([every.index(name) for name in own], np.int64) for own in own_names]
    return [
        replace(rows, labels=own[rows.labels], targets=None) for rows, own in zip(parts, numbers, strict=True)
    ], every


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
