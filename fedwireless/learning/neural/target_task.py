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
from fedwireless.learning.neural.flat_network import first_output
from fedwireless.learning.neural.inputs import Inputs
from fedwireless.learning.neural.repeatable import one_torch_thread, seeded
from fedwireless.learning.neural.task import NeuralTask
from fedwireless.learning.task import Assessment, Problem

# The loss is taken of all the samples at once, unless their outputs would hold more numbers than this.
_MAX_OUTPUTS_IN_A_CHUNK = 2**25

_Chunk = tuple[Any, torch.Tensor]
"""The outputs and the targets of some samples."""


class TargetTask(NeuralTask):
    """A neural model under any loss. It reports the ``test_loss``, and an ``accuracy`` if the targets are classes."""

    def __init__(self, problem: Problem, build: Builder) -> None:
        recipe = problem.recipe
        targets = problem.dataset.train.stored
        self.loss = TargetLoss(recipe.loss, None)
        self._has_integer_targets = targets.dtype.kind in "iu"
        if recipe.loss is None and not self._has_integer_targets:
            raise ConfigError(
                f"The targets have {targets.shape[1:]} values a sample, and no default loss fits that. Add one, such "
                "as loss=torch.nn.MSELoss or loss=torch.nn.BCEWithLogitsLoss. If they are one-hot, pass their argmax."
            )
        self._num_outputs = self._count_outputs(targets)
        if recipe.class_weights is not None:
            held = targets[problem.shares.indices]
            self.loss.class_weights = torch.tensor(recipe.weights_of_classes(held[held >= 0], self._num_outputs))
        padding_target = self.loss.ignore_index if self.loss.takes_classes else 0
        super().__init__(
            problem, build, self.loss, self._num_outputs, has_one_label=False, padding_target=padding_target
        )

        # The outputs of one sample show whether the targets are classes, and on which axis their scores lie.
        example = first_output(self.trainer.outputs_for_loss(self.initial, self.x, np.arange(1), self.loss))
        axes = class_axes(example, self.y[:1])
        self._class_axis = axes[0] if axes and example.shape[axes[0]] > 1 else None
        self._chunk_size = max(1, _MAX_OUTPUTS_IN_A_CHUNK // example.numel())
        self.metric = "test_loss" if self._class_axis is None else "accuracy"
        if len(axes) > 1:
            self.notes += (
                f"Outputs of shape {tuple(example.shape[1:])} a sample could have their classes on the second axis or "
                "on the last. They are taken to be on the second; if they are last, return them as movedim(-1, 1).",
            )

    def _count_outputs(self, targets: np.ndarray) -> int:
        """Return the number of classes or values, which a module gets if it has an argument ``num_classes``."""
        may_be_classes = self._has_integer_targets and not self.loss.takes_floats
        if may_be_classes and (targets.ndim == 1 or self.loss.takes_classes):
            return int(targets.max(initial=0, where=targets != self.loss.ignore_index)) + 1
        return targets.shape[1] if targets.ndim > 1 else 1

    def _targets(self, split: Split, rows: np.ndarray | slice = slice(None)) -> torch.Tensor:
        float_type = np.float64 if self.network.is_double else np.float32
        return torch.from_numpy(split.stored[rows].astype(np.int64 if self._has_integer_targets else float_type))

    def _chunks(self, weights: np.ndarray, x: Inputs, y: torch.Tensor, rows: np.ndarray) -> Iterator[_Chunk]:
        """Evaluate the model on ``rows``, in chunks that fit in memory."""
        for first in range(0, len(rows), self._chunk_size):
            chunk_rows = rows[first : first + self._chunk_size]
            yield self.trainer.outputs_for_loss(weights, x, chunk_rows, self.loss), y[chunk_rows]

    def _loss_and_accuracy(self, chunks: Iterable[_Chunk]) -> dict[str, float]:
        """Return the mean ``loss``, and for classes the ``accuracy`` over all tokens or pixels that are not ignored."""
        total_loss = 0.0
        total_weight = 0.0
        num_correct = 0
        num_counted = 0
        for outputs, targets in chunks:
            with one_torch_thread(), seeded(self.key, self.device), torch.no_grad():
                weight = self.loss.batch_weight(targets)
                total_loss += weight * float(self.loss(outputs, targets))
                total_weight += weight
                if self._class_axis is not None:
                    is_counted = targets != self.loss.ignore_index
                    is_correct = first_output(outputs).argmax(self._class_axis) == targets
                    num_correct += int(is_correct[is_counted].sum())
                    num_counted += int(is_counted.sum())
        metrics = {"loss": total_loss / total_weight if total_weight else 0.0}
        if self._class_axis is not None:
            metrics["accuracy"] = num_correct / num_counted if num_counted else np.nan
        return metrics

    def _metrics_by_group(
        self, weights: np.ndarray, x: Inputs, y: torch.Tensor, groups: Sequence[np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Return the loss and any accuracy of each group of rows, each with shape (groups,)."""
        by_group = [self._loss_and_accuracy(self._chunks(weights, x, y, rows)) for rows in groups]
        return {name: np.array([metrics[name] for metrics in by_group]) for name in by_group[0]}

    def _rows_of_ues(self, ues: np.ndarray) -> list[np.ndarray]:
        offsets = self.problem.shares.offsets
        return [self.rows[offsets[ue] : offsets[ue + 1]] for ue in ues]

    def sample_losses(self, weights: np.ndarray, samples: np.ndarray) -> np.ndarray:
        losses = []
        for outputs, targets in self._chunks(weights, self.x, self.y, self.rows[samples]):
            for row in range(len(targets)):
                sample = _single_sample((outputs, targets), row)
                losses.append(self._loss_and_accuracy([sample])["loss"])
        return np.array(losses)

    def losses(self, weights: np.ndarray, ues: np.ndarray, rms: bool = False) -> np.ndarray:
        """Return each UE's loss on all its samples as one batch; or, with ``rms``, the root mean square over them."""
        if rms:
            return super().losses(weights, ues, rms)
        return self._metrics_by_group(weights, self.x, self.y, self._rows_of_ues(ues))["loss"]

    def _training_loss(self, weights: np.ndarray) -> float:
        return self._loss_and_accuracy(self._chunks(weights, self.x, self.y, self.rows))["loss"]

    def _test_metrics(self, weights: np.ndarray, x: Inputs, split: Split) -> dict[str, float]:
        targets = self._targets(split).to(self.device)
        rows = np.arange(len(x))
        if self.problem.recipe.metrics:  # The user's metrics need all the outputs at once.
            outputs = self.trainer.outputs_for_loss(weights, x, rows, self.loss)
            aligned = tree_map_only(torch.Tensor, torch.Tensor.cpu, self.loss.align(outputs, targets))
            user_metrics = self._user_metrics(aligned, targets.cpu())
            metrics = self._loss_and_accuracy([(outputs, targets)])
        else:
            user_metrics = {}
            metrics = self._loss_and_accuracy(self._chunks(weights, x, targets, rows))
        loss = metrics.pop("loss")
        return {"test_loss": loss, **metrics, **user_metrics}

    def assess(self, weights: np.ndarray) -> Assessment:
        data = self.problem.dataset
        of_ues = self._metrics_by_group(weights, self.x, self.y, self._rows_of_ues(np.arange(len(self.sizes))))
        of_test_owners = {}
        if data.test_owners is not None:
            groups = [np.flatnonzero(data.test_owners == owner) for owner in range(data.test_owners.max() + 1)]
            metrics = self._metrics_by_group(weights, self.x_test, self._targets(data.test).to(self.device), groups)
            of_test_owners = {f"test_{name}": values for name, values in metrics.items()}
        # A loss need not be a mean over samples, so each sample is given the loss of its UE.
        losses = np.repeat(of_ues.pop("loss"), self.sizes)
        return Assessment(losses, of_ues=of_ues, of_test_owners=of_test_owners)

    def export(self, weights: np.ndarray) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        arrays, header = super().export(weights)
        data = self.problem.dataset
        are_indices = data.classes is not None and np.array_equal(data.train.stored, data.y_train)
        return arrays, header | {"width": self._num_outputs, "class_axis": self._class_axis, "are_indices": are_indices}


def _single_sample(chunk: _Chunk, row: int) -> _Chunk:
    """Cut one sample out of a chunk, as a batch of one. An output that is a single number stays as it is."""
    return tree_map_only(torch.Tensor, lambda tensor: tensor[row : row + 1] if tensor.ndim else tensor, chunk)
