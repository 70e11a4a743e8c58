"""Saved models, and predictions from raw features."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse

from fedwireless.core.components import Component, merged, resolve
from fedwireless.core.errors import DataError, StorageError
from fedwireless.core.objects import is_module
from fedwireless.core.storage import read_archive, trial_file, write_archive
from fedwireless.data import Scaler, sparse
from fedwireless.data.encoding import Encoder
from fedwireless.learning import scores
from fedwireless.learning.linear_task import design_matrix
from fedwireless.learning.models.choice import model_of
from fedwireless.learning.models.neural import NeuralModel
from fedwireless.learning.task import Problem


def save_model(
    path: Path, exported: tuple[dict[str, np.ndarray], dict[str, Any]], problem: Problem, model: Component
) -> None:
    """Write an ``exported`` model, with all that is needed to use it on raw features."""
    arrays, header = exported
    data, scaler = problem.dataset, problem.scaler
    if data.coding:  # The model takes samples as the Dataset gave them.
        scaler = scaler.after_undoing(data.coding)
    header |= {
        "model": model.as_dict(),
        "classes": data.classes,
        "feature_names": data.feature_names,
        "sample_shape": data.x_train.shape[1:],
    }
    if data.encoder:
        header["columns"] = data.encoder.as_dict()
    write_archive(path, {**arrays, "shift": scaler.shift, "scale": scaler.scale}, header)


class TrainedModel:
    """A saved model. :func:`load_model` opens one.

    Attributes:
        classes: The labels, or None for regression.
        feature_names: The columns that it expects, in order, if the data had a header.
        weights: Shape (outputs, features), with any bias last. For a neural model, its dual head or None.
        module: The ``torch.nn.Module`` of a neural model, else None.
    """

    def __init__(self, path: Path, factory: Callable[..., Any] | None) -> None:
        arrays, self._header = read_archive(path)
        self.classes: list[Any] | None = self._header["classes"]
        self.feature_names: list[str] | None = self._header["feature_names"]
        self.weights = arrays.get("weights")
        self._scaler, self._shape = (Scaler(arrays["shift"], arrays["scale"]), tuple(self._header["sample_shape"]))
        self.module: Any = None
        if self._header["kind"] == "neural":
            self._neural = self._rebuild(arrays, factory)
            self.module = self._neural.network.module

    def predict(self, x: ArrayLike) -> np.ndarray:
        """The label, the value (regression) or the cluster (k-means) of each raw sample."""
        outputs = self.scores(x)
        if self._header["kind"] == "kmeans":
            return outputs.argmax(axis=1)
        return outputs[:, 0] if self.classes is None else np.array(self.classes)[scores.predicted_classes(outputs)]

    def scores(self, x: ArrayLike) -> np.ndarray:
        """The outputs for raw samples, shape (n, outputs). For k-means, minus the squared distances."""
        raw = self._checked(x)
        if self.module is None:
            features = design_matrix(self._scaler(raw), bias=False)
        else:
            if self.weights is None:
                return self._neural.outputs(raw) * self._header.get("spread", 1.0) + self._header.get("offset", 0.0)
            features = self._neural.outputs(raw, "features").astype(float) / self._header["feature_scale"]
        assert self.weights is not None
        if self._header["kind"] == "kmeans":
            return -scores.squared_distances(features, self.weights)
        has_bias = self.weights.shape[1] > features.shape[1]
        return design_matrix(features, has_bias) @ self.weights.T + self._header.get("offset", 0.0)

    def _checked(self, x: Any) -> np.ndarray:
        if "columns" in self._header:
            return Encoder.from_dict(self._header["columns"]).encode_cells(x)
        if issparse(x):
            matrix = sparse.canonical(x, "The matrix")
            if self.module is None and matrix.shape[1:] == self._shape and np.isfinite(matrix.data).all():
                return matrix
            x = sparse.dense(matrix, f"With samples of shape {self._shape}, this model", "Check the matrix's columns.")
        if self.feature_names and hasattr(x, "columns"):
            if missing := [name for name in self.feature_names if name not in x.columns]:
                raise DataError(f"The frame lacks the model's columns {missing}.")
            x = x[self.feature_names]
        raw = np.asarray(x, float)
        if raw.shape[1:] not in (self._shape, (np.prod(self._shape),)) or not np.isfinite(raw).all():
            raise DataError(f"The model takes finite samples of shape (n, *{self._shape}), but got {raw.shape}.")
        return raw.reshape(len(raw), *self._shape)

    def _rebuild(self, arrays: dict[str, np.ndarray], factory: Callable[..., Any] | None) -> Any:
        from fedwireless.learning.neural.networks import is_safe_to_build
        from fedwireless.learning.neural.saved import SavedNetwork

        stored = self._header["model"]
        if factory is not None:
            values = {} if is_module(factory) else stored
            component = resolve("model", merged({"model": values}, {"model": factory})["model"])
        elif "<" in stored.get("_target_", ""):
            raise StorageError(f"This model was built by {stored['_target_']}. Pass that, or one like it, as module=.")
        else:
            component = resolve("model", stored)
            if component.target and not is_safe_to_build(component.factory):  # A file must not choose what gets called.
                raise StorageError(f"This model was built by {component.target}. Pass that function as module=.")
        model = model_of(component)
        assert isinstance(model, NeuralModel)
        return SavedNetwork(model.module, self._scaler, arrays, self._header)


def load_model(path: str | os.PathLike[str], trial: int = 0, module: Callable[..., Any] | None = None) -> TrainedModel:
    """Open the model of one ``trial`` of the run folder ``path``, or a ``model.npz`` itself.

    Args:
        module: Your own network's class, function or instance, where the run's config cannot name it. An instance
            is copied.
    """
    path = Path(path)
    return TrainedModel(path if path.is_file() else trial_file(path, trial, "model"), module)
