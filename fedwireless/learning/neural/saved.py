"""A saved neural model, on raw samples."""

from typing import Any

import numpy as np
import torch

from fedwireless.core.errors import StorageError
from fedwireless.data import Scaler
from fedwireless.learning.neural.building import Blueprint, Builder
from fedwireless.learning.neural.inputs import Encoding

_SAMPLES_AT_ONCE = 250


class SavedNetwork:
    def __init__(self, build: Builder, scaler: Scaler, arrays: dict[str, np.ndarray], header: dict[str, Any]) -> None:
        self._scaler, self._encoding = scaler, Encoding(**header.get("encoding", {}))
        example, outputs = np.zeros((2, *header["sample_shape"])), len(header["classes"] or [None])
        self.network = Blueprint(build, example, scaler, outputs, 0, torch.device("cpu")).network(self._encoding)
        names = (name for name in arrays if name.startswith("module."))
        state = {name.removeprefix("module."): torch.from_numpy(arrays[name]) for name in names}
        try:
            self.network.module.load_state_dict(state)
        except RuntimeError as error:
            raise StorageError(
                f"The saved weights do not fit this {self.network.name}. Pass the module that was trained as "
                f"module=. {error}"
            ) from None

    @torch.no_grad()
    def outputs(self, raw: np.ndarray, part: str = "") -> np.ndarray:
        """Of the module, or of its attribute ``part``."""
        function, pieces = getattr(self.network.module, part) if part else self.network.scores, []
        for piece in np.array_split(raw, -(-len(raw) // _SAMPLES_AT_ONCE)):
            x = torch.from_numpy(self._encoding.encode(piece, self._scaler))
            pieces.append(function(x).reshape(len(piece), -1).numpy())
        return np.concatenate(pieces)
