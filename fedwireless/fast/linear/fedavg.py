"""The compiled forms of ``algorithm=fedavg`` on linear models and k-means. :class:`FedAvg` is the definition."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from fedwireless.core.fast_paths import overrides
from fedwireless.core.handover import Arrivals
from fedwireless.fast.kernels.air import summed_rounds
from fedwireless.fast.kernels.curves import averaged_models
from fedwireless.fast.kernels.sgd import average_rounds, stale_sum
from fedwireless.fast.linear.metrics import Columns, etas_at, evaluate_each
from fedwireless.learning.algorithms.fedavg import FedAvg
from fedwireless.learning.linear_task import CompiledTask, LinearTask

# The members that each form stands in for. A form is not used for a subclass that overrides one of them.
_IN_A_BUFFERED_STEP = ("train_ues", "combine_updates", "weighted_sum")
_IN_A_BLOCK = (
    *_IN_A_BUFFERED_STEP,
    *("take_arrivals", "learn", "step", "trained", "local_models", "shares", "_server_step", "_count"),
)
_IN_THE_METRICS = ("metrics", "tracked_eta")


def forms_of(algorithm: FedAvg) -> dict[str, Callable[..., Any]]:
    """The forms that suit the task and the options of ``algorithm``, by name."""
    task, forms = algorithm.task, {}
    if not isinstance(task, CompiledTask) or algorithm.sgd.lr_decay != 1 or algorithm.compression.changes_updates:
        return {}
    if not overrides(algorithm, FedAvg, *_IN_A_BUFFERED_STEP):
        forms["step_with_buffers"] = functools.partial(step_with_buffers, algorithm)
    is_average = (algorithm.server, algorithm.server_lr or 1, algorithm.weighting) == ("average", 1, "size")
    if is_average and not overrides(algorithm, FedAvg, *_IN_A_BLOCK):
        forms["learn_block"] = functools.partial(learn_block, algorithm)
        is_measured_alike = type(task) is LinearTask and not overrides(algorithm, FedAvg, *_IN_THE_METRICS)
        if is_measured_alike and not algorithm.protocol.is_summed:
            forms["measure_block"] = functools.partial(measure_block, algorithm)
    return forms


def step_with_buffers(
    self: FedAvg, buffers: Iterable[tuple[np.ndarray, int]], models: np.ndarray, decay: float
) -> None:
    """Under ``aggregation=buffered``, a step for each buffer of jobs and its version."""
    task = self.task
    assert isinstance(task, CompiledTask)
    starts, work = models.reshape(-1, *task.shape), (decay, task.key, self.sgd.at(0), task.penalty)
    for jobs, version in buffers:
        self.weights += self._server_step(stale_sum(task.samples, jobs, starts, version, *work).ravel())


def learn_block(self: FedAvg, block: Arrivals) -> np.ndarray | None:
    task = self.task
    assert isinstance(task, CompiledTask)
    work = (self.sgd.at(0), task.penalty, self.weights.reshape(task.shape))
    if block.air is None:
        average_rounds(task.samples, block.ues, block.decoded, task.key, self.aggregation, *work)
        self._count(block.decoded)
        return None
    size, loudness = max(1, task.numbers_at_once // task.num_trainable), []
    for first in range(0, len(block.ues), size):
        ues, decoded, _, air, _ = block.part(slice(first, first + size))
        assert air
        normals = air.rng.standard_normal((decoded.any(axis=1).sum(), task.num_trainable))
        heard = (np.ascontiguousarray(ues), np.ascontiguousarray(decoded), task.key, self.aggregation)
        gains = np.array(air.gains.real, float), np.array(air.gains.imag, float)
        loudness.append(summed_rounds(task.samples, *heard, *work, *gains, air.noise, normals, self.sum_errors))
        self._count(decoded)
    return block.air.power * np.concatenate(loudness)


def measure_block(self: FedAvg, ues: np.ndarray, decoded: np.ndarray, marks: np.ndarray) -> Columns:
    task = self.task
    assert isinstance(task, LinearTask)
    weights, etas = self.weights.reshape(task.shape), etas_at(self, decoded, marks)
    models = averaged_models(
        task.samples, ues, decoded, marks, task.key, self.aggregation, self.sgd.at(0), task.penalty, weights
    )
    self._count(decoded)
    return evaluate_each(task, models.reshape(len(marks), -1)) | {"eta": etas}
