"""Turns raw samples into the batches of tensors that a module takes."""

import copy
from typing import NamedTuple

import numpy as np
import torch

from fedwireless.data import Scaler
from fedwireless.data.fields import has_fields


class MultiInput:
    """A batch whose samples have several inputs, such as an image and a caption.

    Like a batch that is one tensor, it has a length, a ``device``, ``is_cpu`` and ``clone``.

    Attributes:
        tensors: Each input by its name. Inputs that came as a tuple are named "0", "1" and so on.
    """

    def __init__(self, tensors: dict[str, torch.Tensor]) -> None:
        self.tensors = tensors
        first = next(iter(tensors.values()))
        self.device = first.device
        self.is_cpu = first.is_cpu
        self._num_samples = len(first)

    def __len__(self) -> int:
        return self._num_samples

    def clone(self) -> "MultiInput":
        return MultiInput({name: tensor.clone() for name, tensor in self.tensors.items()})

    @property
    def as_given(self) -> tuple[torch.Tensor, ...] | dict[str, torch.Tensor]:
        """The tensors as a tuple or as a dict, whichever the user's samples were."""
        return tuple(self.tensors.values()) if "0" in self.tensors else self.tensors


Batch = torch.Tensor | MultiInput


class Encoding(NamedTuple):
    """The layout, scaling and type in which a module gets its samples. A saved model stores it.

    Attributes:
        channels: What happens to an image's channels. ``added`` gives one to an image that has none, ``moved`` brings
            them from last to first, ``repeated`` makes three of a grey image's one, and ``kept`` leaves the shape.
        scaled: Whether the samples pass the data's scaler. Tokens do not.
        dtype: The name of the NumPy type that the samples get.
    """

    channels: str = "added"
    scaled: bool = True
    dtype: str = "float32"

    def arrange_channels(self, x: np.ndarray) -> np.ndarray:
        """Return the samples ``x`` with their channels where the module expects them."""
        if self.channels == "moved":
            return np.moveaxis(x, -1, 1)
        if self.channels == "repeated":
            sides = x.shape[1:3] if x.shape[-1] == 1 else x.shape[-2:]
            return x.reshape(len(x), 1, *sides).repeat(3, axis=1)
        if self.channels == "added" and x.ndim == 3:
            return x.reshape(len(x), 1, *x.shape[1:])
        return x

    def encode(self, raw: np.ndarray, scaler: Scaler) -> np.ndarray:
        """Scale and arrange raw samples, in a new array. Samples with several inputs are only copied."""
        if has_fields(raw):
            return raw.copy()
        values = scaler(raw, self.dtype) if self.scaled else raw.astype(self.dtype)
        return np.ascontiguousarray(self.arrange_channels(values))

    def to_batch(self, encoded: np.ndarray, device: torch.device) -> Batch:
        """Turn encoded samples into tensors on ``device``."""
        if not has_fields(encoded):
            return torch.from_numpy(encoded).to(device)
        dtype_of_kind = {"f": self.dtype, "b": "bool", "i": "int64", "u": "int64"}
        tensors = {}
        for name in encoded.dtype.names or ():
            array = encoded[name].astype(dtype_of_kind[encoded[name].dtype.kind])
            tensors[name] = torch.from_numpy(array).to(device)
        return MultiInput(tensors)


class Inputs:
    """A set of samples, of which ``inputs[rows]`` gives a batch for the module.

    Samples are encoded once, except 8-bit images. Those are encoded batch by batch, since floats would take four times
    the memory.

    Args:
        rows: The rows of ``raw`` that it holds; by default all.

    Attributes:
        sample_size: The number of values in one raw sample.
    """

    def __init__(
        self, raw: np.ndarray, scaler: Scaler, encoding: Encoding, device: torch.device, rows: np.ndarray | None = None
    ) -> None:
        self.device = device
        self.sample_size = raw[0].size
        self._rows = np.arange(len(raw)) if rows is None else rows
        self._encoding = encoding
        self._is_encoded = raw.dtype.itemsize > 1 or has_fields(raw)
        self._values = encoding.encode(raw[self._rows], scaler) if self._is_encoded else raw
        self._scaler = Scaler(scaler.shift.astype(encoding.dtype), scaler.scale.astype(encoding.dtype))

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, rows: np.ndarray) -> Batch:
        return self._encoding.to_batch(self.array(rows), self.device)

    def array(self, rows: np.ndarray) -> np.ndarray:
        """Return the encoded samples in ``rows``. They are a copy, so a module may change them in place."""
        if self._is_encoded:
            return self._values[rows]
        return self._encoding.encode(self._values[self._rows[rows]], self._scaler)

    def subset(self, rows: np.ndarray) -> "Inputs":
        """Return a set that holds only the samples in ``rows``, numbered from 0."""
        subset = copy.copy(self)
        subset._rows = self._rows[rows]
        if self._is_encoded:
            subset._values = self._values[rows]
        return subset
