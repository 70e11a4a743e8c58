"""A neural model with targets of any shape: under a user's loss, or with a class for each token or pixel."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch.utils._pytree import tree_map_only

from fedwireless.core.errors import ConfigError
from fedwireless.data.dataset import Split
from fedwireless.learning.neural.building import Builder
from fedwireless.learning.neural.criteria import TargetLoss, class_axes
from fedwireless.learning.neural.inputs import Inputs
from fedwireless.learning.neural.network import first_output
from fedwireless.learning.neural.randomness import seeded
from fedwireless.learning.neural.task import NeuralTask, Traits
from fedwireless.learning.neural.workers import one_torch_thread
from fedwireless.learning.task import Assessment, Problem

_NUMBERS_AT_ONCE = 2**25  # Of outputs. A loss is taken of all samples at once, or of pieces that are this large.


class TargetTask(NeuralTask):
    """It reports the ``test_loss``, and an accuracy where the targets are classes."""

    def __init__(self, problem: Problem, build: Builder) -> None:
        recipe, targets = problem.recipe, problem.dataset.train.stored
        self.loss = TargetLoss(recipe.loss, None)
        self._are_integers = targets.dtype.kind in "iu"
        if recipe.loss is None and not self._are_integers:
            raise ConfigError(
                f"The targets have {targets.shape[1:]} values a sample, and no default loss fits that. Add one, such "
                "as loss=torch.nn.MSELoss or loss=torch.nn.BCEWithLogitsLoss. If they are one-hot, pass their argmax."
            )
        self._width = self._width_for(targets)
        if recipe.class_weights is not None:
            held = targets[problem.shares.indices]
            self.loss.class_weights = torch.tensor(recipe.weights_of_classes(held[held >= 0], self._width))
        fill = self.loss.ignore_index if self.loss.takes_classes else 0
        super().__init__(problem, build, Traits(self.loss, self._width, has_one_label=False, fill=fill))

        example = first_output(self.trainer.evaluated(self.initial, self.x, np.arange(1), self.loss))
        axes = class_axes(example, self.y[:1])
        self._class_axis = axes[0] if axes and example.shape[axes[0]] > 1 else None
        self._rows_at_once = max(1, _NUMBERS_AT_ONCE // example.numel())
        self.metric = "test_loss" if self._class_axis is None else "accuracy"
        if len(axes) > 1:
            self.notes += (
                f"Outputs of shape {tuple(example.shape[1:])} a sample could have their classes on the second axis or "
                "on the last. They are taken to be on the second; if they are last, return them as movedim(-1, 1).",
            )

    def _width_for(self, targets: np.ndarray) -> int:
        """What a module that asks is told as ``num_classes``."""
        if self._are_integers and (targets.ndim == 1 or self.loss.takes_classes) and not self.loss.takes_floats:
            return int(targets.max(initial=0, where=targets != self.loss.ignore_index)) + 1
        return targets.shape[1] if targets.ndim > 1 else 1

    def _targets(self, split: Split, rows: np.ndarray | slice = slice(None)) -> torch.Tensor:
        floats = np.float64 if self.network.is_double else np.float32
        return torch.from_numpy(split.stored[rows].astype(np.int64 if self._are_integers else floats))

    def _pieces(self, weights: np.ndarray, x: Inputs, y: torch.Tensor, rows: np.ndarray) -> Iterator[tuple[Any, Any]]:
        """The outputs and the targets of ``rows``."""
        for first in range(0, len(rows), self._rows_at_once):
            own = rows[first : first + self._rows_at_once]
            yield self.trainer.evaluated(weights, x, own, self.loss), y[own]

    def _figures(self, pieces: Iterable[tuple[Any, Any]]) -> dict[str, float]:
        """The ``loss``, and any ``accuracy`` over all tokens or pixels that count."""
        loss = weight = hits = counted = 0.0
        for outputs, targets in pieces:
            with one_torch_thread(), seeded(self.key, self.device), torch.no_grad():
                share = self.loss.weight_of(targets)
                loss, weight = loss + share * float(self.loss(outputs, targets)), weight + share
                if self._class_axis is not None:
                    counts = targets != self.loss.ignore_index
                    hits += int((first_output(outputs).argmax(self._class_axis) == targets)[counts].sum())
                    counted += int(counts.sum())
        figures = {"loss": loss / weight if weight else 0.0}
        return figures if self._class_axis is None else figures | {"accuracy": hits / counted if counted else np.nan}

    def _of_groups(
        self, weights: np.ndarray, x: Inputs, y: torch.Tensor, groups: Sequence[np.ndarray]
    ) -> dict[str, np.ndarray]:
        """The figures of each group of rows."""
        figures = [self._figures(self._pieces(weights, x, y, rows)) for rows in groups]
        return {name: np.array([own[name] for own in figures]) for name in figures[0]}

    def _rows_of(self, ues: np.ndarray) -> list[np.ndarray]:
        offsets = self.problem.shares.offsets
        return [self.rows[offsets[ue] : offsets[ue + 1]] for ue in ues]

    def sample_losses(self, weights: np.ndarray, samples: np.ndarray) -> np.ndarray:
        def alone(outputs: Any, targets: torch.Tensor, row: int) -> tuple[Any, Any]:
            return tree_map_only(torch.Tensor, lambda own: own[row : row + 1] if own.ndim else own, (outputs, targets))

        pieces = self._pieces(weights, self.x, self.y, self.rows[samples])
        return np.array(
            [self._figures([alone(*piece, row)])["loss"] for piece in pieces for row in range(len(piece[1]))]
        )

    def losses(self, weights: np.ndarray, ues: np.ndarray, rms: bool = False) -> np.ndarray:
        """A UE's loss is that of all its samples as one batch."""
        if rms:
            return super().losses(weights, ues, rms)
        return self._of_groups(weights, self.x, self.y, self._rows_of(ues))["loss"]

    def _training_loss(self, weights: np.ndarray) -> float:
        return self._figures(self._pieces(weights, self.x, self.y, self.rows))["loss"]

    def _tested(self, weights: np.ndarray, x: Inputs, split: Split) -> dict[str, float]:
        targets, rows = self._targets(split).to(self.device), np.arange(len(x))
        pieces: Iterable[tuple[Any, Any]] = self._pieces(weights, x, targets, rows)
        users_metrics = {}
        if self.problem.recipe.metrics:  # They need all outputs at once.
            outputs = self.trainer.evaluated(weights, x, rows, self.loss)
            arranged = tree_map_only(torch.Tensor, torch.Tensor.cpu, self.loss.arranged(outputs, targets))
            pieces, users_metrics = [(outputs, targets)], self._users_metrics(arranged, targets.cpu())
        figures = self._figures(pieces)
        return {"test_loss": figures.pop("loss"), **figures, **users_metrics}

    def assess(self, weights: np.ndarray) -> Assessment:
        data = self.problem.dataset
        held = self._of_groups(weights, self.x, self.y, self._rows_of(np.arange(len(self.sizes))))
        tested = {}
        if data.test_owners is not None:
            groups = [np.flatnonzero(data.test_owners == owner) for owner in range(data.test_owners.max() + 1)]
            figures = self._of_groups(weights, self.x_test, self._targets(data.test).to(self.device), groups)
            tested = {f"test_{name}": values for name, values in figures.items()}
        return Assessment(np.repeat(held.pop("loss"), self.sizes), of_ues=held, of_test_owners=tested)

    def export(self, weights: np.ndarray) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        arrays, header = super().export(weights)
        data = self.problem.dataset
        are_indices = data.classes is not None and np.array_equal(data.train.stored, data.y_train)
        return arrays, header | {"width": self._width, "class_axis": self._class_axis, "are_indices": are_indices}
