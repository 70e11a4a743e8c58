"""Before a trial, checks the trainer against a reference loop on a few real batches.

A trainer passes the module's state through a flat vector, and uses one module for many clients. The reference loop
does neither, so it shows up a module that cannot be trained in that way. It also shows which buffers never change.
"""

import functools
from typing import NamedTuple

import numpy as np
import torch

from fedwireless.core.errors import PluginError
from fedwireless.learning.neural.flat_network import first_output
from fedwireless.learning.neural.inputs import Inputs
from fedwireless.learning.neural.repeatable import one_torch_thread, seeded
from fedwireless.learning.neural.trainer import ClientWork, SharedWork, Trainer, evaluation_batches

# Sums may round in another order, and a ReLU may then flip. So a tensor may differ by the sum of these fractions of
# its own update, of the update of all parameters, and of its norm.
_TOLERANCE_OF_ITS_UPDATE = 0.02
_TOLERANCE_OF_WHOLE_UPDATE = 0.002
_TOLERANCE_OF_ITS_NORM = 1e-5

# These factors widen the tolerances.
_SLACK_IN_LOW_PRECISION = 25
_SLACK_FOR_OUTPUTS = 100
_SLACK_IF_FIRST_STEP_AGREES = 12  # In a deep network, one flipped ReLU sets off many more in the next step.


class CheckResult(NamedTuple):
    """What the check has found.

    Attributes:
        num_constant: How many weights belong to buffers that training left unchanged. They are never sent.
        notes: Warnings for the user.
    """

    num_constant: int
    notes: list[str]


class _TrainingResult(NamedTuple):
    """The flat weights after the batches, and the module's first output on some test samples."""

    weights: np.ndarray
    outputs: np.ndarray


def check_trainer(trainer: Trainer, work: SharedWork, client: ClientWork, x_test: Inputs) -> CheckResult:
    """Train ``client`` with ``trainer`` and with the reference loop, and refuse a module for which they disagree.

    A trainer that has plainer ways of training first falls back to those. The check leaves no trace in the trainer's
    module or in any random stream.
    """
    # Adam would blow a rounding error up to a whole step, so both sides take plain SGD.
    work = work._replace(sgd=work.sgd._replace(adam=False, prox=0.0, clip=0.0, momentum=0.0))
    reference = _Reference(trainer, work, client, x_test)

    @functools.cache
    def first_step_reference() -> _Reference:
        return _Reference(trainer, work, client._replace(batches=client.batches[:1]), x_test)

    def find_difference() -> str | None:
        result = reference.run_trainer()
        if not reference.difference(result):
            return None
        large_difference = reference.difference(result, _SLACK_IF_FIRST_STEP_AGREES)
        if large_difference:
            return large_difference
        first_step = first_step_reference()
        return first_step.difference(first_step.run_trainer())

    difference = find_difference()
    while difference and trainer.fall_back(f"a faster way gave another result than a plain loop for {difference}"):
        difference = find_difference()

    notes = []
    if difference:
        name = reference.network.name
        repetition = _Reference(trainer, work, client, x_test).expected
        if not reference.difference(repetition):
            raise PluginError(
                f"The model {name} gives another result here than in a plain PyTorch loop, for {difference}. Keep "
                "all that changes in parameters and buffers of a fixed shape, and do not replace them."
            )
        notes.append(f"Warning: the model {name} does not repeat itself under one seed, so nor will this run.")
    trainer.reset_module()
    return CheckResult(reference.count_constant_weights(), notes)


class _Reference:
    """The result of the reference loop on one client's batches, with which other results are compared.

    Attributes:
        network: A new network, which only the reference loop has trained.
        expected: The reference loop's result.
    """

    def __init__(self, trainer: Trainer, work: SharedWork, client: ClientWork, x_test: Inputs) -> None:
        self._trainer = trainer
        self._work = work
        self._client = client
        self._x_test = x_test
        self._test_rows = evaluation_batches(np.arange(len(x_test)))[0]
        self.network = trainer.blueprint.network(trainer.encoding)
        self._without_gradient = self._train()
        self.expected = _TrainingResult(self.network.read(), self._evaluate())
        sizes = self.network.sizes
        self._spans = [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]

    def _train(self) -> set[int]:
        """Run the reference loop, and return the indices of the parameters that never had a gradient."""
        network = self.network
        work = self._work
        parameters = network.parameters
        without_gradient = set(range(len(parameters)))
        batches = [rows for rows in self._client.batches if network.can_train_on(len(rows))]
        with one_torch_thread(), seeded(self._client.seed, work.x.device), torch.enable_grad():
            for step, rows in enumerate(batches):
                network.set_mode(training=True, batch_size=len(rows))
                x, y = work.batch(rows, self._client.seed, step)
                with work.autocast():
                    outputs = work.criterion.outputs(network, x)
                loss = work.criterion(outputs, y)
                if loss.requires_grad:
                    loss.backward()
                with torch.no_grad():
                    for index, tensor in enumerate(parameters):
                        if tensor.grad is not None:
                            tensor -= work.sgd.lr * (work.sgd.weight_decay * tensor + tensor.grad.to_dense())
                            tensor.grad = None
                            without_gradient.discard(index)
        return without_gradient

    def _evaluate(self) -> np.ndarray:
        with one_torch_thread(), seeded(self._trainer.blueprint.seed, self._work.x.device), torch.no_grad():
            self.network.set_mode(training=False)
            return _first_output_array(self._work.criterion.outputs(self.network, self._x_test[self._test_rows]))

    def run_trainer(self) -> _TrainingResult:
        """Let the trainer train the same client, and evaluate the reference loop's weights."""
        self._trainer.reset_module()
        self._trainer.train(self._work, [self._client])
        outputs = self._trainer.outputs_for_loss(
            self.expected.weights, self._x_test, self._test_rows, self._work.criterion
        )
        return _TrainingResult(self._client.model.copy(), _first_output_array(outputs))

    @np.errstate(invalid="ignore", over="ignore")
    def difference(self, result: _TrainingResult, weight_slack: float = 1) -> str | None:
        """Name the first thing in ``result`` that differs by more than rounding, or return None.

        Args:
            weight_slack: A factor on the tolerances of the weights.
        """
        expected = self.expected
        precision_slack = _SLACK_IN_LOW_PRECISION if self._work.is_bfloat16 or self.network.is_half else 1
        update = np.nan_to_num(expected.weights - self._work.weights, posinf=0, neginf=0).astype(float)
        num_trainable = self._spans[len(self.network.parameters) - 1].stop
        shared_tolerance = _TOLERANCE_OF_WHOLE_UPDATE * np.linalg.norm(update[:num_trainable])
        for index, (name, span) in enumerate(zip(self.network.names, self._spans, strict=True)):
            # Torch's optimisers leave a parameter without a gradient exactly as it was.
            slack = 0 if index in self._without_gradient else max(precision_slack, weight_slack)
            tolerance = slack * float(_TOLERANCE_OF_ITS_UPDATE * np.linalg.norm(update[span]) + shared_tolerance)
            if _differs(result.weights[span], expected.weights[span], tolerance, slack):
                return f"'{name}' after training"
        if _differs(result.outputs, expected.outputs, 0, _SLACK_FOR_OUTPUTS * precision_slack):
            return "the evaluation"
        return None

    def count_constant_weights(self) -> int:
        """Count the weights in the buffers that the reference loop left unchanged."""
        count = 0
        for span in self._spans[len(self.network.parameters) :]:
            if np.array_equal(self.expected.weights[span], self._work.weights[span], equal_nan=True):
                count += span.stop - span.start
        return count


def _differs(actual: np.ndarray, expected: np.ndarray, tolerance: float, slack: float) -> bool:
    """Whether two arrays are further apart than ``tolerance`` plus a fraction of the norm, which ``slack`` scales."""
    if actual.shape != expected.shape:
        return True
    is_finite = np.isfinite(expected)  # Where the reference loop has diverged, there is nothing to compare.
    actual = actual[is_finite].astype(complex)
    expected = expected[is_finite].astype(complex)
    allowed = tolerance + slack * _TOLERANCE_OF_ITS_NORM * np.linalg.norm(expected)
    return not np.linalg.norm(actual - expected) <= allowed  # A NaN differs too.


def _first_output_array(outputs: object) -> np.ndarray:
    tensor = first_output(outputs).detach().cpu()
    return (tensor if tensor.is_complex() else tensor.double()).numpy()
