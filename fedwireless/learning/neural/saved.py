"""Rebuilds a neural model from a saved file, and runs it on raw samples."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch

from fedwireless.core.errors import StorageError
from fedwireless.data import Scaler, fields
from fedwireless.learning.neural.building import Blueprint, Builder
from fedwireless.learning.neural.inputs import Batch, Encoding

_BATCH_SIZE = 250
_CPU = torch.device("cpu")


class SavedNetwork:
    """A module with its saved weights, on the CPU.

    Args:
        arrays, header: The contents of the model's file, as ``NeuralTask.export`` and ``save_model`` made them.
    """

    def __init__(self, build: Builder, scaler: Scaler, arrays: dict[str, np.ndarray], header: dict[str, Any]) -> None:
        self._scaler = scaler
        self._encoding = Encoding(**header.get("encoding", {}))
        example = fields.zeros(2, header["fields"]) if header.get("fields") else np.zeros((2, *header["sample_shape"]))
        num_classes = len(header["classes"]) if header["classes"] else 1
        num_outputs = header.get("width") or num_classes
        blueprint = Blueprint(
            build, example, scaler, num_outputs, seed=0, device=_CPU, has_one_label="width" not in header
        )
        self.network = blueprint.network(self._encoding)
        state = {
            name.removeprefix("module."): torch.from_numpy(array)
            for name, array in arrays.items()
            if name.startswith("module.")
        }
        try:
            self.network.module.load_state_dict(state)
        except RuntimeError as error:
            raise StorageError(
                f"The saved weights do not fit this {self.network.name}. Pass the module that was trained as "
                f"module=. {error}"
            ) from None

    @torch.no_grad()
    def scores(self, raw: np.ndarray) -> np.ndarray:
        """Return the module's first output for raw samples, with a row for each."""
        return np.concatenate([self._run(self.network.scores, batch) for batch in self._batches(raw)])

    @torch.no_grad()
    def features(self, raw: np.ndarray) -> np.ndarray:
        """Return the output of ``module.features`` for raw samples, shape (samples, features)."""
        module: Any = self.network.module
        outputs = [self._run(module.features, batch).reshape(len(batch), -1) for batch in self._batches(raw)]
        return np.concatenate(outputs)

    def _batches(self, raw: np.ndarray) -> Iterator[Batch]:
        for samples in np.array_split(raw, math.ceil(len(raw) / _BATCH_SIZE)):
            yield self._encoding.to_batch(self._encoding.encode(samples, self._scaler), _CPU)

    def _run(self, forward: Callable[[Batch], torch.Tensor], batch: Batch) -> np.ndarray:
        output = forward(batch)
        if self.network.is_half:
            output = output.float()
        return output.detach().numpy()
