"""Local models that were trained for a policy's report, so that the aggregation need not train them again."""

import hashlib
from collections.abc import Callable, Hashable

import numpy as np

_MOST_BYTES = 2**29  # Past this, a model is trained again. That gives the same model, and costs the UE nothing.


class ModelCache:
    """The models of one aggregation, by everything that decides them."""

    def __init__(self) -> None:
        self._aggregation = -1
        self._models: dict[Hashable, np.ndarray] = {}

    def has_models_of(self, aggregation: int) -> bool:
        """It forgets those of any other."""
        if aggregation != self._aggregation:
            self._aggregation, self._models = aggregation, {}
        return bool(self._models)

    def rows(self, keys: list[Hashable], train: Callable[[np.ndarray], np.ndarray], store: bool) -> np.ndarray:
        """A model for each key. ``train`` gets the positions of the keys that have none yet."""
        models = [self._models.get(key) for key in keys]
        missing = np.flatnonzero([model is None for model in models])
        for slot, model in zip(missing, train(missing) if len(missing) else (), strict=True):
            models[slot] = model
            if store and len(self._models) * model.nbytes < _MOST_BYTES:
                self._models[keys[slot]] = model
        return np.array(models)


def digest(array: np.ndarray) -> bytes:
    return hashlib.sha1(np.ascontiguousarray(array).data, usedforsecurity=False).digest()
