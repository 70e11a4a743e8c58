"""Local models that were trained for a policy's report, so that the aggregation need not train them again."""

import hashlib
from collections.abc import Callable, Hashable

import numpy as np

_MOST_BYTES = 2**29  # Past this, a model is trained again. That gives the same model, and costs the UE nothing.


class ModelCache:
    """Holds local models of one aggregation. A model's key is made of everything that decides it."""

    def __init__(self) -> None:
        self._aggregation = -1
        self._models: dict[Hashable, np.ndarray] = {}

    def has_models_of(self, aggregation: int) -> bool:
        """Whether it holds a model of ``aggregation``. Asking about a new aggregation empties the cache."""
        if aggregation != self._aggregation:
            self._aggregation, self._models = aggregation, {}
        return bool(self._models)

    def rows(self, keys: list[Hashable], train: Callable[[np.ndarray], np.ndarray], store: bool) -> np.ndarray:
        """A model for each key, one a row.

        Args:
            train: Gets the positions of the keys that have no model yet, and returns their models.
            store: Whether to keep those new models.
        """
        models = [self._models.get(key) for key in keys]
        missing = np.flatnonzero([model is None for model in models])
        new_models = train(missing) if len(missing) else ()
        for place, model in zip(missing, new_models, strict=True):
            models[place] = model
            if store and len(self._models) * model.nbytes < _MOST_BYTES:
                self._models[keys[place]] = model
        return np.array(models)


def digest(array: np.ndarray) -> bytes:
    """A short fingerprint of the numbers in ``array``, for use in a key."""
    return hashlib.sha1(np.ascontiguousarray(array).data, usedforsecurity=False).digest()
