"""The compiled forms of ``algorithm=cocoa``. :class:`Cocoa` is the plain code that they stand in for."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from fedwireless.core.components import overrides
from fedwireless.fast.kernels.ascent import cocoa_fixed_rounds, expected_updates
from fedwireless.fast.kernels.curves import cocoa_fixed_models, cocoa_search_models
from fedwireless.fast.kernels.search import cocoa_search_rounds
from fedwireless.fast.linear.metrics import Columns, etas_at, evaluate_each, squared_lengths
from fedwireless.fast.linear.solver import has_compiled_solver, kernel_samples
from fedwireless.learning.algorithms.cocoa import Cocoa
from fedwireless.learning.algorithms.updates import Arrivals
from fedwireless.learning.linear_task import LinearTask

# The members that each form stands in for. A form is not used for a subclass that overrides one of them.
_IN_A_BLOCK = (
    *("take_arrivals", "learn", "step", "solve", "upload", "primal"),
    *("tracked_eta", "expected", "kappa", "_count"),
)
_IN_THE_METRICS = ("metrics", "dual_objective", "implied")


def forms_of(algorithm: Cocoa) -> dict[str, Callable[..., Any]]:
    """Return the compiled forms that suit the task and the options of ``algorithm``, by name."""
    if not has_compiled_solver(algorithm.task):
        return {}
    if algorithm.compression.changes_updates or algorithm.measures or overrides(algorithm, Cocoa, *_IN_A_BLOCK):
        return {}
    forms: dict[str, Callable[..., Any]] = {"learn_block": functools.partial(learn_block, algorithm)}
    if type(algorithm.task) is LinearTask and not overrides(algorithm, Cocoa, *_IN_THE_METRICS):
        forms["measure_block"] = functools.partial(measure_block, algorithm)
    return forms


def learn_block(self: Cocoa, block: Arrivals) -> None:
    """Run an aggregation for each row of ``block``."""
    kernel: Any = cocoa_fixed_rounds if self.damping == "fixed" else cocoa_search_rounds
    kernel(kernel_samples(self.linear), block.ues, block.decoded, *_kernel_arguments(self, block.decoded))
    self.weights = self.primal(self.shared)
    self._count(block.decoded)


def measure_block(self: Cocoa, ues: np.ndarray, decoded: np.ndarray, marks: np.ndarray) -> Columns:
    """Run an aggregation for each row of ``ues``, and return the metrics after each of ``marks`` rows."""
    task = self.linear
    etas = etas_at(self, decoded, marks)
    kernel: Any = cocoa_fixed_models if self.damping == "fixed" else cocoa_search_models
    vectors, conjugates = kernel(kernel_samples(task), ues, decoded, marks, *_kernel_arguments(self, decoded))
    models = self.primal(vectors.reshape(len(marks), -1)).reshape(len(marks), -1)
    self.weights = models[-1].copy()
    self._count(decoded)

    metrics = evaluate_each(task, models)
    # Without compression, v is Xa/(ξn) to rounding. So the models serve for D(a), with no pass over the samples.
    dual_objectives = -conjugates / len(self.duals) - task.penalty.l2 * squared_lengths(models) / 2
    return metrics | {"eta": etas, "duality_gap": metrics["objective"] - dual_objectives}


def _kernel_arguments(self: Cocoa, decoded: np.ndarray) -> tuple[Any, ...]:
    """Return the arguments of the kernels from ``key`` on. Only those for ``damping=fixed`` take ``expected``."""
    last_arguments = (self.xi, self.zeta, self.passes, self.shared, self.duals)
    if self.damping == "search":
        return self.task.key, self.aggregation, *last_arguments
    expected = expected_updates(decoded, self.aggregation, self.total_decoded, self.protocol.slots)
    return self.task.key, self.aggregation, expected, *last_arguments
