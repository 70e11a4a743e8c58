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
# How far a value may be from a whole grey level and still count as a pixel. float32 is ten times as exact.
_PIXEL_TOLERANCE = 1e-3


def check_map_style(kind: type) -> None:
    """Refuse a class that is no map-style data set. Classes are told by their names, so that torch is not imported."""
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
    """Return the name of each label from 0, or None if the data set has none, or a transform changes its labels."""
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
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        return None
    are_distinct = len(set(names)) == len(names)
    return list(names) if names and are_distinct else None


def normalisation(dataset: Any) -> Scaler | None:
    """Return the map from 8-bit pixels to samples if the transform ends in torchvision's ``Normalize``, else None."""
    if type(dataset).__name__ == "Subset":
        return normalisation(dataset.dataset)
    step: Any = getattr(dataset, "transform", None)
    while getattr(step, "transforms", None):  # Find the last step of a Compose, which may be nested.
        step = step.transforms[-1]
    if type(step).__name__ != "Normalize" or not type(step).__module__.startswith("torchvision."):
        return None
    # Normalize has a number for each channel, which applies to pixels that were divided by 255.
    mean = 255 * as_array(step.mean).astype(float).reshape(-1, 1, 1)
    deviation = 255 * as_array(step.std).astype(float).reshape(-1, 1, 1)
    return Scaler(mean, deviation)


@dataclass
class DatasetReader:
    """Reads data sets, one after another, into one array.

    Float images that were made from 8-bit pixels are kept as those pixels, which takes a quarter of the memory.

    Attributes:
        size: The height and width to give PIL images, or None to keep their size.
        max_gb: The most memory that the array may take, in GB.
        coding: The map from 8-bit pixels to float images. It becomes None unless all samples are such images.
    """

    size: tuple[int, int] | None
    max_gb: float
    coding: Scaler | None

    def read(self, datasets: Mapping[str, Any]) -> tuple[np.ndarray, list[Any]]:
        """Read all n samples of ``datasets``, whose keys are their names in messages.

        Returns:
            The samples, of shape (n, *sample_shape), and a list of their n labels. A missing label is None.
        """
        num_samples = sum(len(dataset) for dataset in datasets.values())
        x = np.empty(0)  # The first sample decides its shape and type.
        labels = []
        for row, (place, sample, label) in enumerate(self._samples(datasets)):
            if row > 0:
                _check_like_first(sample, x, place)
            pixels = self._as_pixels(sample)
            stored = sample if pixels is None else pixels
            if row == 0:
                x = self._allocate((num_samples, *sample.shape), stored.dtype)
            if pixels is None:
                x = self._widen(x, row, sample.dtype)
            x[row] = stored
            labels.append(label)
        return x, labels

    def _samples(self, datasets: Mapping[str, Any]) -> Iterator[tuple[str, np.ndarray, Any]]:
        """Yield (place, sample, label) for each item. The place is its name in messages, such as "test sample 3"."""
        for part, dataset in datasets.items():
            if not len(dataset):
                raise DataError(f"The {part} set has no samples.")
            for index in range(len(dataset)):
                place = f"{part} sample {index}"
                try:
                    item = dataset[index]
                except Exception as error:  # A user's code, or a damaged image.
                    raise DataError(f"Cannot read {place}: {type(error).__name__}: {error}") from error
                sample, label = _sample_and_label(item, place)
                target = as_array(label)
                # An array is copied, since the data set may reuse its memory for the next item.
                label = target.copy() if target.size > 1 else target.tolist()
                yield place, self._sample_array(sample, place), label

    def _sample_array(self, sample: Any, place: str) -> np.ndarray:
        """Convert a sample to an array of numbers. One with several inputs becomes a structured array of shape ()."""
        pil = sys.modules.get("PIL.Image")  # If it is not loaded, no sample can be one of its images.
        if pil and isinstance(sample, pil.Image):
            return self._image_array(sample)
        if self.size:
            raise ConfigError(
                f"data.resize is for PIL images, and {place} is a {type(sample).__name__}. Remove the transform, or "
                "resize there."
            )
        inputs = fields.named_inputs(sample)
        if inputs:
            batch_of_one = {name: as_array(value)[None] for name, value in inputs.items()}
            return fields.pack(batch_of_one).reshape(())
        array = as_array(sample)
        if array.dtype.kind not in "biuf":
            raise DataError(f"The {place} is a {type(sample).__name__}, not numbers. Convert it in the Dataset.")
        return array

    def _image_array(self, image: Any) -> np.ndarray:
        """Convert a PIL image to an array of shape (channels, height, width), the order that ``ToTensor`` gives."""
        if image.mode == "1":  # Black and white.
            image = image.convert("L")
        elif image.mode == "P":  # Indices into a palette.
            image = image.convert("RGB")
        if self.size:
            height, width = self.size
            image = image.resize((width, height), sys.modules["PIL.Image"].Resampling.BILINEAR)
        return np.atleast_3d(np.asarray(image)).transpose(2, 0, 1)

    def _as_pixels(self, sample: np.ndarray) -> np.ndarray | None:
        """Return the 8-bit image that ``coding`` maps to ``sample``, or None if there is no such image."""
        if self.coding is None or sample.ndim != 3 or sample.dtype != np.float32:
            return None
        num_channels = len(sample)
        if self.coding.scale.size not in (1, num_channels) or self.coding.shift.size not in (1, num_channels):
            return None
        levels = sample * self.coding.scale + self.coding.shift
        pixels = np.rint(levels).clip(0, 255)
        return pixels.astype(np.uint8) if np.abs(levels - pixels).max() < _PIXEL_TOLERANCE else None

    def _widen(self, x: np.ndarray, num_filled: int, dtype: np.dtype) -> np.ndarray:
        """Return ``x`` in a number type that can also hold a sample of ``dtype`` that is no 8-bit image.

        This ends the keeping of pixels: any in the first ``num_filled`` rows are turned back into floats.
        """
        coding = self.coding if num_filled > 0 else None
        self.coding = None
        wide_dtype = np.result_type(np.float32 if coding else x.dtype, dtype)
        if wide_dtype == x.dtype:
            return x
        widened = self._allocate(x.shape, wide_dtype)
        for row in range(num_filled):
            widened[row] = coding(x[row]) if coding else x[row]
        return widened

    def _allocate(self, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        """Make an empty array, or raise a DataError if it would take more than ``max_gb``."""
        gigabytes = np.prod(shape, dtype=float) * dtype.itemsize / 1e9
        if gigabytes > self.max_gb:
            raise DataError(
                f"{shape[0]:,} samples of shape {shape[1:]} take {gigabytes:.3g} GB as {dtype}, and data.max_gb is "
                f"{self.max_gb:g}. Shrink images with data.resize, take a Subset, or raise data.max_gb."
            )
        return np.empty(shape, dtype)


def _check_like_first(sample: np.ndarray, x: np.ndarray, place: str) -> None:
    """Refuse a sample whose inputs or shape differ from those of the samples in ``x``."""
    if (fields.has_fields(sample) or fields.has_fields(x)) and sample.dtype != x.dtype:
        raise DataError(f"The {place} has the inputs {sample.dtype}, and the first has {x.dtype}. Pad them alike.")
    if sample.shape != x.shape[1:]:
        raise DataError(
            f"The samples differ in shape: {place} has {sample.shape}, and the first has {x.shape[1:]}. "
            "Give images one size with data.resize=[height,width] and one mode, and pad sequences."
        )


def _sample_and_label(item: Any, place: str) -> tuple[Any, Any]:
    """Split a data set's item into its sample and its label, or None. It is a dict, (x, y), (x,) or a bare x."""
    if isinstance(item, Mapping):
        inputs = {key: value for key, value in item.items() if key not in _LABEL_KEYS}
        labels = [value for key, value in item.items() if key in _LABEL_KEYS]
        if not inputs or len(labels) != 1:
            raise DataError(f"The {place} has the keys {list(item)}. Return the inputs and 'label', or a pair (x, y).")
        sample = inputs if len(inputs) > 1 else next(iter(inputs.values()))
        return sample, labels[0]
    if not isinstance(item, tuple | list):
        return item, None
    if len(item) not in (1, 2):
        raise DataError(
            f"The {place} has {len(item)} parts. Return a pair (x, y), in which x may be a tuple or a dict."
        )
    label = item[1] if len(item) == 2 else None
    return item[0], label
