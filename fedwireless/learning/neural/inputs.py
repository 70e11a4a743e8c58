"""From raw samples to the tensors that a module takes."""

import copy
from typing import NamedTuple

import numpy as np
import torch

from fedwireless.data import Scaler
from fedwireless.data.fields import has_fields
from fedwireless.learning.neural.calling import Batch, Several


class Encoding(NamedTuple):
    """How samples reach a module. A saved model stores it.

    Attributes:
        channels: ``added`` gives an image without channels one, ``moved`` brings them from last to first,
            ``repeated`` makes three of a grey image's one, and ``kept`` leaves the shape.
        scaled: False for tokens.
    """

    channels: str = "added"
    scaled: bool = True
    dtype: str = "float32"

    def shaped(self, x: np.ndarray) -> np.ndarray:
        if self.channels == "moved":
            return np.moveaxis(x, -1, 1)
        if self.channels == "repeated":
            sides = x.shape[1:3] if x.shape[-1] == 1 else x.shape[-2:]
            return x.reshape(len(x), 1, *sides).repeat(3, axis=1)
        return x.reshape(len(x), 1, *x.shape[1:]) if self.channels == "added" and x.ndim == 3 else x

    def encode(self, raw: np.ndarray, scaler: Scaler) -> np.ndarray:
        """A new array. Several inputs are not scaled, and get their types as tensors."""
        if has_fields(raw):
            return raw.copy()
        values = scaler(raw, self.dtype) if self.scaled else raw.astype(self.dtype)
        return np.ascontiguousarray(self.shaped(values))

    def tensors(self, encoded: np.ndarray, device: torch.device) -> Batch:
        if not has_fields(encoded):
            return torch.from_numpy(encoded).to(device)
        kinds = {"f": self.dtype, "b": "bool", "i": "int64", "u": "int64"}
        arrays = {name: encoded[name].astype(kinds[encoded[name].dtype.kind]) for name in encoded.dtype.names or ()}
        return Several({name: torch.from_numpy(array).to(device) for name, array in arrays.items()})


class Inputs:
    """Samples by row. 8-bit images stay as they are, and are scaled batch by batch.

    Args:
        rows: The rows of ``raw`` that it holds; by default all.
    """

    def __init__(
        self, raw: np.ndarray, scaler: Scaler, encoding: Encoding, device: torch.device, rows: np.ndarray | None = None
    ) -> None:
        self._rows, self._encoding, self.device = np.arange(len(raw)) if rows is None else rows, encoding, device
        self._is_encoded = raw.dtype.itemsize > 1 or has_fields(raw)
        self._values = encoding.encode(raw[self._rows], scaler) if self._is_encoded else raw
        self._scaler = Scaler(scaler.shift.astype(encoding.dtype), scaler.scale.astype(encoding.dtype))
        self.sample_size = raw[0].size

    def __len__(self) -> int:
        return len(self._rows)

    def subset(self, rows: np.ndarray) -> "Inputs":
        inputs = copy.copy(self)
        inputs._rows, inputs._values = self._rows[rows], self._values[rows] if self._is_encoded else self._values
        return inputs

    def array(self, rows: np.ndarray) -> np.ndarray:
        """A copy, so a module may change it."""
        if self._is_encoded:
            return self._values[rows]
        return self._encoding.encode(self._values[self._rows[rows]], self._scaler)

    def __getitem__(self, rows: np.ndarray) -> Batch:
        return self._encoding.tensors(self.array(rows), self.device)
