"""The source for data that a user passes from Python: arrays, torch Datasets, or one of either for each client.

A *part* is one set of samples: the training set, the test set, or a client's set. It is either a tuple (x, y) of
arrays, in which y may be None, or a map-style data set.
"""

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
from fedwireless.data.lookalikes import common_spellings, with_lookalikes_joined
from fedwireless.data.scaling import Scale, Scaler
from fedwireless.data.sources import map_style
from fedwireless.data.sources.arrays import as_array, check_alike, checked_rows
from fedwireless.data.sources.base import Source

# If all of a Dataset's classes have such names, its root folder is one level too high.
_PART_NAMES = {"train", "training", "test", "testing", "val", "valid", "validation"}
_TO_TENSOR = Scaler(np.array(0.0), np.array(255.0))  # What torchvision's ToTensor does to 8-bit pixels.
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
    """A source of arrays or map-style data sets.

    Attributes:
        name: The name of the data in messages.
        supply: Returns the data, in a form that :func:`parts_of` or :func:`clients_in` accepts.
    """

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
        with _fixed_seeds():
            data = self.supply()
            train_parts, test_parts = _train_and_test_parts(data)
            parts = train_parts | test_parts
            state_before = _random_state()
            if _is_pair(next(iter(parts.values()))):
                rows, contents = self._read_arrays(parts, target)
            else:
                rows, contents = self._read_datasets(parts, target)
            drew_random_numbers = _random_state() != state_before
        for other in rows[1:]:
            check_alike(rows[0], other)

        train_rows = rows[: len(train_parts)]
        test_rows = rows[len(train_parts) :]
        is_by_client = bool(clients_in(data))
        train = _join_clients(train_rows) if is_by_client else train_rows[0]
        test = None
        if test_rows:
            test = _join_clients(test_rows) if len(test_rows) > 1 else test_rows[0]

        notes = list(contents.notes)
        if drew_random_numbers:
            notes.append(_RANDOM_NOTE)
        if test is not None:
            if isinstance(data, list) and len(data) == 2:
                notes.append(_PAIR_NOTE)
            if self.test_fraction != InMemory.test_fraction:
                notes.append(f"data.test_fraction has no effect, as {self.name} has a test part of its own.")
            if _are_equal(train.x, test.x):
                notes.append("Warning: the test samples are the training samples, so the test figures are too good.")
        contents = replace(
            contents,
            train=train,
            test=test,
            test_fraction=self.test_fraction,
            notes=tuple(notes),
            is_by_client=is_by_client,
        )
        return with_lookalikes_joined(contents, self._listed_classes(), "data.classes")

    def _listed_classes(self) -> set[str]:
        return {str(name) for name in self.classes or ()}

    def _read_arrays(self, parts: dict[str, Any], target: Target) -> tuple[list[Rows], Contents]:
        """Read parts that are pairs (x, y). Return the rows of each, and Contents with the fields common to all."""
        if self.resize:
            raise ConfigError("data.resize is for the PIL images of a Dataset, not for arrays. Remove it.")
        feature_names = _feature_names({name: x for name, (x, _) in parts.items()})
        rows = {name: checked_rows(x, y, name, target) for name, (x, y) in parts.items()}

        # One client's images may be too dark to be recognised as pixels, so any training part can decide that.
        scales = [_auto_scale(part.x) for name, part in rows.items() if "test" not in name]
        scale = "pixels" if "pixels" in scales else scales[0]
        all_rows = list(rows.values())
        return all_rows, Contents(self.name, all_rows[0], feature_names=feature_names, auto_scale=scale)

    def _read_datasets(self, datasets: dict[str, Any], target: Target) -> tuple[list[Rows], Contents]:
        """Read parts that are data sets. Return the rows of each, and Contents with the fields common to all."""
        names_by_part = [map_style.class_names(dataset) for dataset in datasets.values()]
        first_names = names_by_part[0]
        if first_names and {name.lower() for name in first_names} <= _PART_NAMES:
            raise DataError(
                f"The classes of {self.name} are {listing(first_names)}, which look like its parts. Point data.root at "
                "the training folder, and data.test_root at the test folder."
            )

        normalisation = map_style.normalisation(next(iter(datasets.values())))
        reader = map_style.DatasetReader(self._image_size(), self.max_gb, normalisation or _TO_TENSOR)
        x, labels = reader.read(datasets)

        # The reader put all parts into one array, so cut it up again.
        has_labels = any(label is not None for label in labels)
        rows = []
        start = 0
        for name, dataset in datasets.items():
            end = start + len(dataset)
            rows.append(checked_rows(x[start:end], labels[start:end] if has_labels else None, name, target))
            start = end

        scale: Scale
        if normalisation:
            scale = "none"  # The Dataset's transform has scaled the samples already.
        elif reader.coding:
            scale = "pixels"
        else:
            scale = _auto_scale(x)
        notes: list[str] = []
        all_names = [name for names in names_by_part for name in names or ()]
        spellings = common_spellings(all_names, "class", self._listed_classes(), "data.classes", notes)
        names_by_part = [[spellings.get(name, name) for name in names or ()] for names in names_by_part]
        rows, class_names = _match_classes_by_name(rows, names_by_part)
        contents = Contents(self.name, rows[0], auto_scale=scale, coding=reader.coding, class_names=class_names)
        return rows, replace(contents, notes=tuple(notes) if class_names else ())

    def _image_size(self) -> tuple[int, int] | None:
        """Return ``data.resize`` as (height, width), or None."""
        if self.resize is None:
            return None
        if isinstance(self.resize, int):
            return self.resize, self.resize
        height, width = self.resize
        return height, width


def clients_in(data: Any) -> list[Any]:
    """Return each client's set if ``data`` has the form ``{"clients": [...], "test": ...}``, and otherwise []."""
    if not (isinstance(data, Mapping) and "clients" in data):
        return []
    clients = data["clients"]
    other_keys = set(data) - {"clients", "test"}
    if other_keys or not isinstance(clients, list | tuple) or not clients:
        raise ConfigError(
            "data must be {'clients': [...], 'test': ...}, with a Dataset or a pair (x, y) for each client."
        )
    return list(clients)


def parts_of(data: Any) -> list[Any]:
    """Return the training part, followed by any test part. Both are pairs (x, y or None), or both are data sets.

    ``data`` may be x alone, (x, y), (x, y, x_test, y_test), a data set, or a pair of a training and a test part.
    """
    if _is_array(data):
        return [(data, None)]
    if isinstance(data, dict):
        refuse_named_parts(data)
    is_list_of_samples = isinstance(data, list) and len(data) > 4  # None of the other forms is that long.
    if is_list_of_samples or not isinstance(data, tuple | list):
        map_style.check_map_style(type(data))
        return [data]

    if len(data) in (2, 4) and _are_features(data[0], followed_by=data[1]):
        pairs = [(data[0], data[1])]
        if len(data) == 4:
            pairs.append((data[2], data[3]))
        return pairs
    if len(data) == 2:
        parts = [*parts_of(data[0]), *parts_of(data[1])]
        if len(parts) == 2 and _is_pair(parts[0]) == _is_pair(parts[1]):
            return parts
    raise ConfigError(
        "data must be arrays (x, y) or (x, y, x_test, y_test), a Dataset, or a pair of Datasets, not "
        f"({', '.join(type(item).__name__ for item in data[:5])}). For a set for each UE, pass {{'clients': [...]}}."
    )


def refuse_named_parts(data: Mapping[Any, Any]) -> None:
    """Refuse a dict that holds whole sets under names such as "train", as a Hugging Face ``DatasetDict`` does."""
    names = [name for name, value in data.items() if isinstance(name, str) and _is_whole_set(name, value)]
    if not names:
        return
    train = "train" if "train" in names else names[0]
    test = "test" if "test" in names else next((name for name in names if name != train), None)
    example = f"(sets[{train!r}], sets[{test!r}])" if test else f"sets[{train!r}]"
    raise ConfigError(
        f"data is a dict of the sets {listing(names)}, as a Hugging Face DatasetDict is. Pass the training set, or a "
        f"pair of the training and the test set, as in data={example}. For a set for each UE, pass "
        "data={'clients': [...]}."
    )


def _is_whole_set(name: str, value: Any) -> bool:
    """Whether an entry of a dict is a data set, or a pair (x, y) under the name of a part."""
    if isinstance(value, list | tuple):
        return name.lower() in _PART_NAMES
    is_map_style = hasattr(value, "__len__") and hasattr(value, "__getitem__")
    return is_map_style and not (isinstance(value, str | bytes | range | Mapping) or _is_array(value))


def _train_and_test_parts(data: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the training parts and the test parts, by their names in messages. All are pairs, or all data sets."""
    clients = clients_in(data)
    if not clients:
        parts = parts_of(data)
        return {"training": parts[0]}, ({"test": parts[1]} if len(parts) == 2 else {})

    train_sets = {f"client {number}": client for number, client in enumerate(clients)}
    test_sets = _test_sets_of_clients(data.get("test"), len(clients))
    parts_by_name = {name: parts_of(given) for name, given in (train_sets | test_sets).items()}
    is_each_one_part = all(len(parts) == 1 for parts in parts_by_name.values())
    are_pairs = [_is_pair(parts[0]) for parts in parts_by_name.values()]
    if not is_each_one_part or (any(are_pairs) and not all(are_pairs)):
        raise ConfigError("The clients and the test sets must each be one Dataset, or each be one pair (x, y).")

    train_parts = {name: parts_by_name[name][0] for name in train_sets}
    test_parts = {name: parts_by_name[name][0] for name in test_sets}
    return train_parts, test_parts


def _test_sets_of_clients(test: Any, num_clients: int) -> dict[str, Any]:
    """Name the test sets that come with clients. ``test`` is None, one set for all, or a list with a set for each."""
    if test is None:
        return {}
    # A list may also be a single set: the arrays [x, y], or its samples.
    is_list_of_sets = isinstance(test, list) and len(test) > 0 and not (_is_array(test[0]) or _is_sample(test[0]))
    if not is_list_of_sets:
        return {"test": test}
    if len(test) != num_clients:
        raise ConfigError(f"data lists {len(test)} test sets for {num_clients} clients. Give one, or one for each.")
    return {f"client {number}'s test": test_set for number, test_set in enumerate(test)}


def _is_pair(part: Any) -> bool:
    """Whether a part from :func:`parts_of` is a pair of arrays, and not a data set."""
    return isinstance(part, tuple)


def _is_array(value: Any) -> bool:
    """Whether ``value`` is a NumPy array, a tensor, a data frame or a sparse matrix."""
    return hasattr(value, "__array__") or hasattr(value, "toarray")


def _is_sample(value: Any) -> bool:
    """Whether ``value`` is a single sample: a dict, or a tuple that ends in one label and not in an array of them."""
    return isinstance(value, dict) or (isinstance(value, tuple) and np.ndim(as_array(value[-1])) == 0)


def _are_features(value: Any, followed_by: Any) -> bool:
    """Whether ``value``, the first item of ``data``, is the x of (x, y), and not a whole training part."""
    if _is_array(value) or isinstance(value, Mapping):
        return True
    if isinstance(value, list):
        # A list of rows, as opposed to the two arrays [x, y], or a list of samples (x, y).
        return len(value) > 2 and not isinstance(value[0], tuple | dict)
    if isinstance(value, tuple):
        # Several inputs are followed by their labels, whereas a training pair is followed by the test pair.
        return bool(fields.named_inputs(value)) and _is_array(followed_by)
    return False


def _feature_names(x_by_part: dict[str, Any]) -> list[str] | None:
    """Return the training frame's column names if all are text, and refuse a frame that has other columns."""
    train_x = next(iter(x_by_part.values()))
    train_columns = _column_names(train_x)
    if not train_columns:
        return None
    for name, x in x_by_part.items():
        columns = _column_names(x)
        if columns and columns != train_columns:
            raise DataError(f"The training frame has the columns {train_columns}, but the {name} frame has {columns}.")
    return train_columns if train_columns == list(train_x.columns) else None


def _column_names(x: Any) -> list[str]:
    """Return the column names of a data frame as text, or [] for anything else."""
    return [str(name) for name in getattr(x, "columns", ())]


def _join_clients(parts: list[Rows]) -> Rows:
    """Concatenate the clients' rows, with each client's number as the owner of its rows."""
    features = [part.x for part in parts]
    return Rows(
        x=vstack(features, "csr") if issparse(features[0]) else np.concatenate(features),
        labels=_concatenate_if_complete([part.labels for part in parts]),
        owners=np.repeat(np.arange(len(parts)), [len(part) for part in parts]),
        targets=_concatenate_if_complete([part.targets for part in parts]),
    )


def _concatenate_if_complete(arrays: list[Any]) -> np.ndarray | None:
    if any(array is None for array in arrays):
        return None
    return np.concatenate(arrays)


def _are_equal(first: Any, second: Any) -> bool:
    """Compare two arrays in a way that works for sparse ones too."""
    return first.shape == second.shape and (first != second).sum() == 0


def _auto_scale(x: np.ndarray) -> Scale:
    """Choose the scaling that ``data.scale=auto`` stands for with the samples ``x``."""
    if fields.has_fields(x):
        return "none"
    if issparse(x):
        return "max_abs"
    if x.dtype == np.uint8 and x.max() > 127:
        return "pixels"
    return "standard" if x.ndim == 2 else "global"


def _match_classes_by_name(
    parts: list[Rows], names_by_part: list[list[str] | None]
) -> tuple[list[Rows], list[str] | None]:
    """Renumber the labels so that a class has one number in all parts, and return the parts and the class names.

    A folder of images that lacks a class numbers the others differently. A part without names takes those of the
    first part. If any label has no name, the parts are returned as they are, with None.
    """
    name_lists = [names or names_by_part[0] or [] for names in names_by_part]
    if not all(_has_name_for_each_label(rows, names) for rows, names in zip(parts, name_lists, strict=True)):
        return parts, None

    number_of_name: dict[str, int] = {}
    renumbered = []
    for rows, names in zip(parts, name_lists, strict=True):
        for name in names:
            number_of_name.setdefault(name, len(number_of_name))
        new_labels = np.array([number_of_name[name] for name in names], np.int64)
        renumbered.append(replace(rows, labels=new_labels[rows.labels], targets=None))
    return renumbered, list(number_of_name)


def _has_name_for_each_label(rows: Rows, names: list[str]) -> bool:
    labels = rows.labels
    if labels is None or labels.dtype.kind != "i":
        return False
    return labels.min() >= 0 and labels.max() < len(names)


@contextmanager
def _fixed_seeds() -> Iterator[None]:
    """Seed the global random generators within the block, so that the data does not depend on the run's seed.

    torch is seeded only if it is loaded, since a Dataset that has not imported it cannot draw from it.
    """
    with python_seeded(0), ExitStack() as stack:
        torch = sys.modules.get("torch")
        if torch:
            stack.enter_context(torch.random.fork_rng([]))
            torch.default_generator.manual_seed(0)
        yield


def _random_state() -> Any:
    """Return the state of the global random generators, in a form that ``!=`` can compare."""
    torch = sys.modules.get("torch")
    torch_state = torch.get_rng_state().numpy().tobytes() if torch else None
    return python_state(), torch_state
