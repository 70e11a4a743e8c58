"""The compiled forms of ``algorithm=cocoa``. :class:`Cocoa` is the definition."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from fedwireless.core.fast_paths import overrides
from fedwireless.core.handover import Arrivals
from fedwireless.fast.kernels.ascent import consistent_rounds, expected_updates
from fedwireless.fast.kernels.curves import consistent_models, searched_models
from fedwireless.fast.kernels.search import searched_rounds
from fedwireless.fast.linear.metrics import Columns, etas_at, evaluate_each, squared_lengths
from fedwireless.learning.algorithms.cocoa import Cocoa
from fedwireless.learning.linear_task import LinearTask

# The members that each form stands in for. A form is not used for a subclass that overrides one of them.
_IN_A_BLOCK = (
    *("take_arrivals", "learn", "step", "solve", "upload", "primal"),
    *("tracked_eta", "expected", "kappa", "_count"),
)
_IN_THE_METRICS = ("metrics", "dual_objective", "implied")


def forms_of(algorithm: Cocoa) -> dict[str, Callable[..., Any]]:
    """The forms that suit the task and the options of ``algorithm``, by name."""
    if algorithm.compression.changes_updates or algorithm.measures or overrides(algorithm, Cocoa, *_IN_A_BLOCK):
        return {}
    forms = {"learn_block": functools.partial(learn_block, algorithm)}
    if type(algorithm.task) is LinearTask and not overrides(algorithm, Cocoa, *_IN_THE_METRICS):
        forms["measure_block"] = functools.partial(measure_block, algorithm)
    return forms


def learn_block(self: Cocoa, block: Arrivals) -> None:
    ues, decoded = block.ues, block.decoded
    rounds: Any = consistent_rounds if self.damping == "fixed" else searched_rounds
    rounds(self.linear.samples, ues, decoded, *_kernel_arguments(self, decoded))
    self.weights = self.primal(self.shared)
    self._count(decoded)


def measure_block(self: Cocoa, ues: np.ndarray, decoded: np.ndarray, marks: np.ndarray) -> Columns:
    """Without compression v is Xa/(ξn) to rounding, so D(a) needs no pass over the samples."""
    task, etas = self.linear, etas_at(self, decoded, marks)
    kernel: Any = consistent_models if self.damping == "fixed" else searched_models
    vectors, conjugates = kernel(task.samples, ues, decoded, marks, *_kernel_arguments(self, decoded))
    models = self.primal(vectors.reshape(len(marks), -1)).reshape(len(marks), -1)
    self.weights = models[-1].copy()
    self._count(decoded)
    metrics = evaluate_each(task, models)
    dual_objectives = -conjugates / len(self.duals) - task.penalty.l2 * squared_lengths(models) / 2
    return metrics | {"eta": etas, "duality_gap": metrics["objective"] - dual_objectives}


def _kernel_arguments(self: Cocoa, decoded: np.ndarray) -> tuple[Any, ...]:
    problem = (self.xi, self.zeta, self.passes, self.shared, self.duals)
    if self.damping == "search":
        return self.task.key, self.aggregation, *problem
    expected = expected_updates(decoded, self.aggregation, self.total_decoded, self.protocol.slots)
    return self.task.key, self.aggregation, expected, *problem
