"""Reads a map-style data set, anything with ``len()`` and ``[index]``, into one array."""

import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data import fields
from fedwireless.data.scaling import Scaler
from fedwireless.data.sources.arrays import as_array

_LABEL_KEYS = ("label", "labels", "target", "y")
_ROUNDING = 1e-3  # In grey levels. float32 is ten times as exact.


def check_map_style(kind: type) -> None:
    names = {base.__name__ for base in kind.__mro__}
    if "DataLoader" in names:
        raise ConfigError("data is a DataLoader, but each UE draws its own batches. Pass its .dataset.")
    if "IterableDataset" in names or (hasattr(kind, "__iter__") and not hasattr(kind, "__getitem__")):
        raise ConfigError(
            f"data={kind.__name__} is a stream, and sharing samples out among UEs needs their number and their "
            "indices. Give it __len__ and __getitem__ as a map-style Dataset, or pass list(stream)."
        )
    if not (hasattr(kind, "__len__") and hasattr(kind, "__getitem__")) or issubclass(kind, str | bytes | dict):
        raise ConfigError(
            f"data={kind.__name__} is not allowed: data must be a name, arrays (x, y), a Dataset with __len__ and "
            "__getitem__, or a subclass of fedwireless.Source. For a file, use data=file and data.path."
        )


def class_names(dataset: Any) -> list[str] | None:
    """The name of each label from 0, unless a transform has changed the labels."""
    if getattr(dataset, "target_transform", None) is not None:
        return None
    if type(dataset).__name__ == "Subset":
        return class_names(dataset.dataset)
    if type(dataset).__name__ == "ConcatDataset":
        first, *others = (class_names(part) for part in dataset.datasets)
        if first and any(other and other != first for other in others):
            raise DataError("The parts of the ConcatDataset number different classes. Give them the same classes.")
        return first if all(others) else None
    names = getattr(dataset, "classes", None)
    is_named = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
    return list(names) if names and is_named and len(set(names)) == len(names) else None


def normalisation(dataset: Any) -> Scaler | None:
    """The map from 8-bit pixels to samples, if the transform ends in torchvision's ``Normalize``."""
    if type(dataset).__name__ == "Subset":
        return normalisation(dataset.dataset)
    step: Any = getattr(dataset, "transform", None)
    while getattr(step, "transforms", None):
        step = step.transforms[-1]
    if type(step).__name__ != "Normalize" or not type(step).__module__.startswith("torchvision."):
        return None
    mean, deviation = (255 * as_array(part).astype(float).reshape(-1, 1, 1) for part in (step.mean, step.std))
    return Scaler(mean, deviation)


@dataclass
class Reader:
    """Reads data sets one after another into one array.

    Attributes:
        size: The height and width to give PIL images.
        coding: The map from 8-bit pixels to float images. It becomes None unless all samples are such images.
    """

    size: tuple[int, int] | None
    max_gb: float
    coding: Scaler | None

    def read(self, datasets: Mapping[str, Any]) -> tuple[np.ndarray, list[Any]]:
        """The samples of all ``datasets``, which have the names of their parts, and their labels."""
        count, labels, x = sum(map(len, datasets.values())), [], np.empty(0)
        for row, (place, sample, label) in enumerate(self._samples(datasets)):
            if row and (sample.dtype.names or x.dtype.names) and sample.dtype != x.dtype:
                raise DataError(
                    f"The {place} has the inputs {sample.dtype}, and the first has {x.dtype}. Pad them alike."
                )
            if row and sample.shape != x.shape[1:]:
                raise DataError(
                    f"The samples differ in shape: {place} has {sample.shape}, and the first has {x.shape[1:]}. "
                    "Give images one size with data.resize=[height,width] and one mode, and pad sequences."
                )
            pixels = self._pixels(sample)
            if not row:
                x = self._empty((count, *sample.shape), sample.dtype if pixels is None else pixels.dtype)
            if pixels is None:
                x = self._widened(x, row, sample.dtype)
            x[row] = sample if pixels is None else pixels
            labels.append(label)
        return x, labels

    def _samples(self, datasets: Mapping[str, Any]) -> Iterator[tuple[str, np.ndarray, Any]]:
        for part, dataset in datasets.items():
            if not len(dataset):
                raise DataError(f"The {part} set has no samples.")
            for index in range(len(dataset)):
                place = f"{part} sample {index}"
                try:
                    item = dataset[index]
                except Exception as error:  # A user's code, or a damaged image.
                    raise DataError(f"Cannot read {place}: {type(error).__name__}: {error}") from error
                sample, label = _pair(item, place)
                target = as_array(label)
                yield place, self._array(sample, place), target.copy() if target.size > 1 else target.tolist()

    def _array(self, sample: Any, place: str) -> np.ndarray:
        if isinstance(sample, getattr(sys.modules.get("PIL.Image"), "Image", ())):
            return self._image(sample)
        if self.size:
            raise ConfigError(
                f"data.resize is for PIL images, and {place} is a {type(sample).__name__}. Remove the transform, or "
                "resize there."
            )
        if inputs := fields.named_inputs(sample):
            return fields.pack({name: as_array(own)[None] for name, own in inputs.items()}).reshape(())
        array = as_array(sample)
        if array.dtype.kind not in "biuf":
            raise DataError(f"The {place} is a {type(sample).__name__}, not numbers. Convert it in the Dataset.")
        return array

    def _image(self, image: Any) -> np.ndarray:
        """Of shape (channels, height, width), as ``ToTensor`` gives it."""
        if image.mode in ("1", "P"):
            image = image.convert("L" if image.mode == "1" else "RGB")
        if self.size:
            image = image.resize(self.size[::-1], sys.modules["PIL.Image"].Resampling.BILINEAR)
        return np.atleast_3d(np.asarray(image)).transpose(2, 0, 1)

    def _pixels(self, sample: np.ndarray) -> np.ndarray | None:
        """The 8-bit image that ``sample`` was made from, if there is one."""
        if self.coding is None or sample.ndim != 3 or sample.dtype != np.float32:
            return None
        if self.coding.scale.size not in (1, len(sample)) or self.coding.shift.size not in (1, len(sample)):
            return None
        levels = sample * self.coding.scale + self.coding.shift
        pixels = np.rint(levels).clip(0, 255)
        return pixels.astype(np.uint8) if np.abs(levels - pixels).max() < _ROUNDING else None

    def _widened(self, x: np.ndarray, filled: int, dtype: np.dtype) -> np.ndarray:
        """``x``, in a type that also holds ``dtype``."""
        coding, self.coding = self.coding if filled else None, None
        wide = np.result_type(np.float32 if coding else x.dtype, dtype)
        if wide == x.dtype:
            return x
        result = self._empty(x.shape, wide)
        for row in range(filled):
            result[row] = coding(x[row]) if coding else x[row]
        return result

    def _empty(self, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        gigabytes = np.prod(shape, dtype=float) * dtype.itemsize / 1e9
        if gigabytes > self.max_gb:
            raise DataError(
                f"{shape[0]:,} samples of shape {shape[1:]} take {gigabytes:.3g} GB as {dtype}, and data.max_gb is "
                f"{self.max_gb:g}. Shrink images with data.resize, take a Subset, or raise data.max_gb."
            )
        return np.empty(shape, dtype)


def _pair(item: Any, place: str) -> tuple[Any, Any]:
    """An item's sample, and its label or None."""
    if isinstance(item, Mapping):
        inputs = {key: value for key, value in item.items() if key not in _LABEL_KEYS}
        if not inputs or len(inputs) != len(item) - 1:
            raise DataError(f"The {place} has the keys {list(item)}. Return the inputs and 'label', or a pair (x, y).")
        (label,) = (item[key] for key in item if key not in inputs)
        return inputs if len(inputs) > 1 else next(iter(inputs.values())), label
    if not isinstance(item, tuple | list):
        return item, None
    if len(item) not in (1, 2):
        raise DataError(
            f"The {place} has {len(item)} parts. Return a pair (x, y), in which x may be a tuple or a dict."
        )
    return item[0], item[1] if len(item) == 2 else None
