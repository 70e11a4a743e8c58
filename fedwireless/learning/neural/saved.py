"""A saved neural model, on raw samples."""

from typing import Any

import numpy as np
import torch

from fedwireless.core.errors import StorageError
from fedwireless.data import Scaler, fields
from fedwireless.learning.neural.building import Blueprint, Builder
from fedwireless.learning.neural.inputs import Encoding

_SAMPLES_AT_ONCE = 250
_CPU = torch.device("cpu")


class SavedNetwork:
    def __init__(self, build: Builder, scaler: Scaler, arrays: dict[str, np.ndarray], header: dict[str, Any]) -> None:
        self._scaler, self._encoding = scaler, Encoding(**header.get("encoding", {}))
        example = fields.zeros(2, header["fields"]) if header.get("fields") else np.zeros((2, *header["sample_shape"]))
        outputs = header.get("width") or len(header["classes"] or [None])
        blueprint = Blueprint(build, example, scaler, outputs, 0, _CPU, has_one_label="width" not in header)
        self.network = blueprint.network(self._encoding)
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
            output = function(self._encoding.tensors(self._encoding.encode(piece, self._scaler), _CPU))
            output = output.float() if self.network.is_half else output
            pieces.append((output.reshape(len(piece), -1) if part else output).detach().numpy())
        return np.concatenate(pieces)
