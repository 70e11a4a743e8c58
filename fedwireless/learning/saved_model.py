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
from fedwireless.data import Scaler, fields, sparse
from fedwireless.data.encoding import Encoder
from fedwireless.data.sources.arrays import as_samples
from fedwireless.learning import scores
from fedwireless.learning.linear_task import design_matrix
from fedwireless.learning.models.choice import model_of
from fedwireless.learning.models.neural import NeuralModel
from fedwireless.learning.task import Problem

Exported = tuple[dict[str, np.ndarray], dict[str, Any]]


def save_model(path: Path, exported: Exported, problem: Problem, model: Component) -> None:
    write_archive(path, *_whole(exported, problem, model))


def model_in_memory(exported: Exported, problem: Problem, model: Component) -> "TrainedModel":
    """What saving and loading would give."""
    arrays, header = _whole(exported, problem, model)
    own_module = (model.factory if model.original is None else model.original) if model.target else None
    return TrainedModel({name: array.copy() for name, array in arrays.items()}, header, own_module)


def _whole(exported: Exported, problem: Problem, model: Component) -> Exported:
    """With all that is needed to use it on raw features."""
    arrays, header = exported[0], dict(exported[1])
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
    if fields.has_fields(data.x_train):
        header["fields"] = fields.layout_of(data.x_train)
    return {**arrays, "shift": scaler.shift, "scale": scaler.scale}, header


class TrainedModel:
    """A saved model. :func:`load_model` opens one.

    Attributes:
        classes: The labels, or None for regression.
        feature_names: The columns that it expects, in order, if the data had a header.
        weights: Shape (outputs, features), with any bias last. For a neural model, its dual head or None.
        module: The ``torch.nn.Module`` of a neural model, else None.
    """

    def __init__(self, arrays: dict[str, np.ndarray], header: dict[str, Any], factory: Callable[..., Any] | None):
        self._header = header
        self.classes: list[Any] | None = self._header["classes"]
        self.feature_names: list[str] | None = self._header["feature_names"]
        self.weights = arrays.get("weights")
        self._scaler, self._shape = (Scaler(arrays["shift"], arrays["scale"]), tuple(self._header["sample_shape"]))
        self.module: Any = None
        if self._header["kind"] == "neural":
            self._neural = self._rebuild(arrays, factory)
            self.module = self._neural.network.module

    def predict(self, x: ArrayLike) -> np.ndarray:
        """The label, the value (regression) or the cluster (k-means) of each raw sample.

        Under ``loss=`` or with targets of a shape, it gives the classes where there are any, and else the outputs.
        """
        outputs = self.scores(x)
        if "width" in self._header:
            if self._header["class_axis"] is None:
                return outputs
            indices = outputs.argmax(self._header["class_axis"])
            return np.array(self.classes)[indices] if self._header["are_indices"] else indices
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
        if layout := self._header.get("fields"):
            given, expected = as_samples(x), fields.zeros(0, layout)
            if {own[0]: own[2] for own in fields.layout_of(given)} != {
                own[0]: own[2] for own in fields.layout_of(expected)
            }:
                raise DataError(
                    f"The model takes the inputs {expected.dtype}, as a tuple or a dict, but got {given.dtype}."
                )
            return given[list(expected.dtype.names or ())]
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


def load_model(
    path: str | os.PathLike[str], trial: int = 0, module: Callable[..., Any] | None = None, best: bool = False
) -> TrainedModel:
    """Open the model of one ``trial`` of the run folder ``path``, or a ``model.npz`` itself.

    Args:
        module: Your own network's class, function or instance, where the run's config cannot name it. An instance
            is copied.
        best: Whether to open the model of the row with the least validation loss, and not the last.
    """
    path = Path(path)
    file = path if path.is_file() else trial_file(path, trial, "model")
    if best and file.exists() and not (file := file.with_name("best_model.npz")).exists():
        raise StorageError(
            f"{path} has no best model, as it had no validation part. Run with data.validation_fraction."
        )
    return TrainedModel(*read_archive(file), module)
