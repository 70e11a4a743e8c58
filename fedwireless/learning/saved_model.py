"""Saves a trained model, loads it again, and predicts with it from raw samples."""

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
from fedwireless.core.storage import read_archive, trial_file
from fedwireless.core.trial_files import check_kind, read_trial_file, write_trial_file
from fedwireless.data import Scaler, fields, sparse
from fedwireless.data.encoding import Encoder
from fedwireless.data.replacing import Replacer
from fedwireless.data.sources.arrays import as_samples
from fedwireless.learning import scores
from fedwireless.learning.linear_task import design_matrix
from fedwireless.learning.models.choice import model_of
from fedwireless.learning.models.neural import NeuralModel
from fedwireless.learning.task import Problem

Exported = tuple[dict[str, np.ndarray], dict[str, Any]]
"""A model as ``Task.export`` gives it: its arrays by name, and a header of plain values."""


def save_model(folder: Path, trial: int, name: str, exported: Exported, problem: Problem, model: Component) -> None:
    """Write a trained model to the archive ``name`` of one trial, which :func:`load_model` opens."""
    arrays, header = _with_preprocessing(exported, problem, model)
    write_trial_file(folder, trial, name, arrays, header)


def model_in_memory(exported: Exported, problem: Problem, model: Component) -> "TrainedModel":
    """Return the model that saving and loading would give, without writing a file."""
    arrays, header = _with_preprocessing(exported, problem, model)
    factory = None
    if model.target:  # The user has named a module of their own.
        factory = model.factory if model.original is None else model.original
    return TrainedModel({name: array.copy() for name, array in arrays.items()}, header, factory)


def _with_preprocessing(exported: Exported, problem: Problem, model: Component) -> Exported:
    """Add what a model needs to take raw samples: its config, the scaler, and the data's classes and columns."""
    arrays, header = exported
    data = problem.dataset
    scaler = problem.scaler
    if data.coding:  # The saved model takes samples as the user's Dataset gave them, and not as they are stored.
        scaler = scaler.after_undoing(data.coding)
    header = header | {
        "model": model.as_dict(),
        "classes": data.classes,
        "feature_names": data.feature_names,
        "sample_shape": data.x_train.shape[1:],
    }
    if data.encoder:
        header["columns"] = data.encoder.as_dict()
    if data.replacements:
        header["replace"] = data.replacements
    if fields.has_fields(data.x_train):
        header["fields"] = fields.layout_of(data.x_train)
    return {**arrays, "shift": scaler.shift, "scale": scaler.scale}, header


class TrainedModel:
    """A trained model that predicts from raw samples. :func:`load_model` opens one.

    Attributes:
        classes: The labels, or None for regression.
        feature_names: The columns that it expects, in order, if the data had a header.
        weights: The weights of a linear model, shape (outputs, features), with any bias last. A neural model has
            those of the head that a dual algorithm trained, or None.
        module: The ``torch.nn.Module`` of a neural model, else None.
    """

    def __init__(self, arrays: dict[str, np.ndarray], header: dict[str, Any], factory: Callable[..., Any] | None):
        self._header = header
        self.classes: list[Any] | None = self._header["classes"]
        self.feature_names: list[str] | None = self._header["feature_names"]
        self.weights = arrays.get("weights")
        self._scaler = Scaler(arrays["shift"], arrays["scale"])
        self._shape = tuple(self._header["sample_shape"])
        self.module: Any = None
        if self._header["kind"] == "neural":
            self._neural = self._rebuild_network(arrays, factory)
            self.module = self._neural.network.module

    def predict(self, x: ArrayLike) -> np.ndarray:
        """Predict the label, the value (regression) or the cluster (k-means) of each raw sample.

        Under ``loss=`` or with targets of a shape, it gives the classes where there are any, and else the outputs.
        """
        outputs = self.scores(x)
        if "width" in self._header:  # Only a network with a user's loss or with targets of a shape has this.
            if self._header["class_axis"] is None:
                return outputs
            indices = outputs.argmax(self._header["class_axis"])
            return np.array(self.classes)[indices] if self._header["are_indices"] else indices
        if self._header["kind"] == "kmeans":
            return outputs.argmax(axis=1)
        if self.classes is None:
            return outputs[:, 0]
        return np.array(self.classes)[scores.predicted_classes(outputs)]

    def scores(self, x: ArrayLike) -> np.ndarray:
        """Return the outputs for raw samples, shape (n, outputs). For k-means, they are minus the squared distances."""
        raw = self._checked_samples(x)
        if self.module is None:
            features = design_matrix(self._scaler(raw), bias=False)
        elif self.weights is None:
            return self._neural.scores(raw) * self._header.get("spread", 1.0) + self._header.get("offset", 0.0)
        else:
            features = self._neural.features(raw).astype(float) / self._header["feature_scale"]
        assert self.weights is not None
        if self._header["kind"] == "kmeans":
            return -scores.squared_distances(features, self.weights)
        has_bias = self.weights.shape[1] > features.shape[1]
        return design_matrix(features, has_bias) @ self.weights.T + self._header.get("offset", 0.0)

    def _checked_samples(self, x: Any) -> np.ndarray:
        """Bring ``x`` into the form of the training samples, or raise a ``DataError`` if it does not fit."""
        if self._header.get("fields"):  # Each sample has several inputs.
            given = as_samples(x)
            expected = fields.zeros(0, self._header["fields"])
            if _input_shapes(given) != _input_shapes(expected):
                raise DataError(
                    f"The model takes the inputs {expected.dtype}, as a tuple or a dict, but got {given.dtype}."
                )
            return given[list(expected.dtype.names or ())]
        replacer = Replacer(self._header.get("replace"))
        if "columns" in self._header:
            return Encoder.from_dict(self._header["columns"]).encode_cells(x, replacer)
        if issparse(x):
            matrix = sparse.canonical(x, "The matrix")
            if self.module is None and matrix.shape[1:] == self._shape and np.isfinite(matrix.data).all():
                return replacer(matrix)
            x = sparse.dense(matrix, f"With samples of shape {self._shape}, this model", "Check the matrix's columns.")
        if self.feature_names and hasattr(x, "columns"):
            missing = [name for name in self.feature_names if name not in x.columns]
            if missing:
                raise DataError(f"The frame lacks the model's columns {missing}.")
            x = x[self.feature_names]
        raw = replacer(np.asarray(x, float))
        if raw.shape[1:] not in (self._shape, (np.prod(self._shape),)) or not np.isfinite(raw).all():
            raise DataError(f"The model takes finite samples of shape (n, *{self._shape}), but got {raw.shape}.")
        return raw.reshape(len(raw), *self._shape)

    def _rebuild_network(self, arrays: dict[str, np.ndarray], factory: Callable[..., Any] | None) -> Any:
        """Rebuild the network with the user's ``factory``, or else with the one that the file names if it is safe."""
        from fedwireless.learning.neural.networks import is_safe_to_build
        from fedwireless.learning.neural.saved import SavedNetwork

        stored = self._header["model"]
        if factory is not None:
            values = {} if is_module(factory) else stored
            component = resolve("model", merged({"model": values}, {"model": factory})["model"])
        elif "<" in stored.get("_target_", ""):  # A name such as <lambda> cannot be imported.
            raise StorageError(f"This model was built by {stored['_target_']}. Pass that, or one like it, as module=.")
        else:
            component = resolve("model", stored)
            if component.target and not is_safe_to_build(component.factory):  # A file must not choose what gets called.
                raise StorageError(f"This model was built by {component.target}. Pass that function as module=.")
        model = model_of(component)
        assert isinstance(model, NeuralModel)
        return SavedNetwork(model.module, self._scaler, arrays, self._header)


def _input_shapes(samples: np.ndarray) -> dict[str, Any]:
    """Return the shape of each input by its name, for samples that have several."""
    return {name: shape for name, _, shape in fields.layout_of(samples)}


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
    if best and file.exists():
        file = file.with_name("best_model.npz")
        if not file.exists():
            raise StorageError(
                f"{path} has no best model, as it had no validation part. Run with data.validation_fraction."
            )
    if path.is_file():
        arrays, header = read_archive(file)
        check_kind(file, "model", arrays, header, "Name a run folder, or a model.npz.")
    else:
        arrays, header = read_trial_file(path, trial, file.stem)
    return TrainedModel(arrays, header, module)
