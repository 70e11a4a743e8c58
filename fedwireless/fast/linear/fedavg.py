"""The compiled forms of ``algorithm=fedavg`` on linear models and k-means. :class:`FedAvg` is the plain code."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from fedwireless.core.components import overrides
from fedwireless.fast.kernels.air import over_the_air_rounds
from fedwireless.fast.kernels.curves import fedavg_models
from fedwireless.fast.kernels.sgd import buffered_update, fedavg_rounds
from fedwireless.fast.linear.metrics import Columns, etas_at, evaluate_each
from fedwireless.fast.linear.solver import has_compiled_solver, kernel_samples
from fedwireless.learning.algorithms.fedavg import FedAvg
from fedwireless.learning.algorithms.updates import Arrivals
from fedwireless.learning.linear_task import LinearTask, MatrixTask

# The members that each form stands in for. A form is not used for a subclass that overrides one of them.
_IN_A_BUFFERED_STEP = ("train_ues", "combine_updates", "weighted_sum")
_IN_A_BLOCK = (
    *_IN_A_BUFFERED_STEP,
    *("take_arrivals", "learn", "step", "trained", "local_models", "shares", "_server_step", "_count"),
)
_IN_THE_METRICS = ("metrics", "tracked_eta")


def forms_of(algorithm: FedAvg) -> dict[str, Callable[..., Any]]:
    """Return the compiled forms that suit the task and the options of ``algorithm``, by name."""
    task = algorithm.task
    if not has_compiled_solver(task) or algorithm.sgd.lr_decay != 1 or algorithm.compression.changes_updates:
        return {}
    forms: dict[str, Callable[..., Any]] = {}
    if not overrides(algorithm, FedAvg, *_IN_A_BUFFERED_STEP):
        forms["step_with_buffers"] = functools.partial(step_with_buffers, algorithm)
    is_average = algorithm.server == "average" and algorithm.server_lr in (None, 1) and algorithm.weighting == "size"
    if is_average and not overrides(algorithm, FedAvg, *_IN_A_BLOCK):
        forms["learn_block"] = functools.partial(learn_block, algorithm)
        has_usual_metrics = type(task) is LinearTask and not overrides(algorithm, FedAvg, *_IN_THE_METRICS)
        if has_usual_metrics and not algorithm.protocol.is_summed:
            forms["measure_block"] = functools.partial(measure_block, algorithm)
    return forms


def step_with_buffers(
    self: FedAvg, buffers: Iterable[tuple[np.ndarray, int]], models: np.ndarray, decay: float
) -> None:
    """Take the AP's step for each full buffer, under ``aggregation=buffered``.

    Args:
        buffers: The jobs of each buffer, as :func:`buffered_update` takes them, and the AP's version at that time.
        models: The models that the UEs started from, one in each row.
        decay: The exponent by which a stale update is discounted.
    """
    task = self.task
    assert isinstance(task, MatrixTask)
    data = kernel_samples(task)
    starts = models.reshape(-1, *task.shape)
    sgd = self.sgd.at(0)
    for jobs, version in buffers:
        update = buffered_update(data, jobs, starts, version, decay, task.key, sgd, task.penalty)
        self.weights += self._server_step(update.ravel())


def learn_block(self: FedAvg, block: Arrivals) -> np.ndarray | None:
    """Run an aggregation for each row of ``block``. Over the air, return the share of full power of each upload."""
    task = self.task
    assert isinstance(task, MatrixTask)
    data = kernel_samples(task)
    sgd = self.sgd.at(0)
    weights = self.weights.reshape(task.shape)  # A view, which the kernels change in place.
    if block.air is None:
        fedavg_rounds(data, block.ues, block.decoded, task.key, self.aggregation, sgd, task.penalty, weights)
        self._count(block.decoded)
        return None

    # The noise is drawn ahead of the kernel, for as many rounds as fit in memory.
    rounds_at_once = max(1, task.numbers_at_once // task.num_trainable)
    relative_powers = []
    for first in range(0, len(block.ues), rounds_at_once):
        part = block.part(slice(first, first + rounds_at_once))
        air = part.air
        assert air
        rounds_heard = part.decoded.any(axis=1).sum()
        normals = air.rng.standard_normal((rounds_heard, task.num_trainable))
        relative_power = over_the_air_rounds(
            data,
            np.ascontiguousarray(part.ues),
            np.ascontiguousarray(part.decoded),
            task.key,
            self.aggregation,
            sgd,
            task.penalty,
            weights,
            np.array(air.gains.real, float),
            np.array(air.gains.imag, float),
            air.noise,
            normals,
            self.sum_errors,
        )
        relative_powers.append(relative_power)
        self._count(part.decoded)
    return block.air.power * np.concatenate(relative_powers)


def measure_block(self: FedAvg, ues: np.ndarray, decoded: np.ndarray, marks: np.ndarray) -> Columns:
    """Run an aggregation for each row of ``ues``, and return the metrics after each of ``marks`` rows."""
    task = self.task
    assert isinstance(task, LinearTask)
    data = kernel_samples(task)
    weights = self.weights.reshape(task.shape)  # A view, which the kernel changes in place.
    etas = etas_at(self, decoded, marks)
    models = fedavg_models(data, ues, decoded, marks, task.key, self.aggregation, self.sgd.at(0), task.penalty, weights)
    self._count(decoded)
    return evaluate_each(task, models.reshape(len(marks), -1)) | {"eta": etas}
