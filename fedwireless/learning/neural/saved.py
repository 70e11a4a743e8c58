"""Rebuilds a neural model from a saved file, and runs it on raw samples."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from torch.nn.parameter import is_lazy

from fedwireless.core.errors import StorageError
from fedwireless.data import Scaler, fields
from fedwireless.learning.neural.building import Blueprint, Builder, check_first_call
from fedwireless.learning.neural.inputs import Batch, Encoding
from fedwireless.learning.neural.repeatable import one_torch_thread, seeded

_BATCH_SIZE = 250
_CPU = torch.device("cpu")


class SavedNetwork:
    """A module with its saved weights, on the CPU.

    The file holds no sample, and a module may refuse invented ones, such as sequences of length 0. So the module is
    checked on the first samples that the user gives it.

    Args:
        arrays, header: The contents of the model's file, as ``NeuralTask.export`` and ``save_model`` made them.
    """

    def __init__(self, build: Builder, scaler: Scaler, arrays: dict[str, np.ndarray], header: dict[str, Any]) -> None:
        self._scaler = scaler
        self._encoding = Encoding(**header.get("encoding", {}))
        self._header = header
        num_classes = len(header["classes"]) if header["classes"] else 1
        num_outputs = header.get("width") or num_classes
        placeholder = self._placeholder(0)  # Building needs only the shape of a sample.
        blueprint = Blueprint(
            build, placeholder, scaler, num_outputs, seed=0, device=_CPU, has_one_label="width" not in header
        )
        with one_torch_thread(), seeded(0, _CPU):
            self.network, self._is_copy = blueprint.unchecked_network(self._encoding)
        self._is_checked = False
        state = {
            name.removeprefix("module."): torch.from_numpy(array)
            for name, array in arrays.items()
            if name.startswith("module.")
        }
        self._load_weights(state)

    def _load_weights(self, state: dict[str, torch.Tensor]) -> None:
        """Load the saved tensors. Only a module that makes some of its own in its first call is called before."""
        module = self.network.module
        if not any(map(is_lazy, [*module.parameters(), *module.buffers()])):
            with suppress(RuntimeError):
                module.load_state_dict(state)
                return

        has_run = self._takes_placeholder(0) or self._takes_placeholder(1)
        try:
            module.load_state_dict(state)
        except RuntimeError as error:
            hint = "" if has_run else " If it makes layers in its first call, pass an instance that you have called."
            raise StorageError(
                f"The saved weights do not fit this {self.network.name}. Pass the module that was trained as "
                f"module=.{hint} {error}"
            ) from None

    def _takes_placeholder(self, value: int) -> bool:
        """Call the module on invented samples, and tell whether that worked. A failure is no fault of the module's."""
        with suppress(Exception), one_torch_thread(), seeded(0, _CPU), torch.no_grad():
            self.network.call(self._as_batch(self._placeholder(value)))
            return True
        return False

    def _placeholder(self, value: int) -> np.ndarray:
        """Make two raw samples of the saved shape, in which every number is ``value``."""
        if self._header.get("fields"):
            samples = fields.zeros(2, self._header["fields"])
        else:
            samples = np.zeros((2, *self._header["sample_shape"]))
        samples[...] = value
        return samples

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
        """Cut raw samples into batches. The first samples ever given also serve to check the module."""
        batches = np.array_split(raw, math.ceil(len(raw) / _BATCH_SIZE))
        if not self._is_checked:
            with one_torch_thread(), seeded(0, _CPU):
                check_first_call(self.network, self._as_batch(batches[0][:2]), self._is_copy)
            self._is_checked = True
        return map(self._as_batch, batches)

    def _as_batch(self, raw: np.ndarray) -> Batch:
        return self._encoding.to_batch(self._encoding.encode(raw, self._scaler), _CPU)

    def _run(self, forward: Callable[[Batch], torch.Tensor], batch: Batch) -> np.ndarray:
        output = forward(batch)
        if self.network.is_half:
            output = output.float()
        return output.detach().numpy()
