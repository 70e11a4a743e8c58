"""The compiled stand-in for ``learning/linear_solver.py``."""

import numpy as np

from fedwireless.fast.kernels import ascent, losses, search
from fedwireless.fast.kernels.samples import KernelSamples, as_kernel_rows
from fedwireless.fast.kernels.sgd import linear_losses, train_each
from fedwireless.learning.linear_solver import PlainSolver, Samples, Subproblems
from fedwireless.learning.linear_task import MatrixTask
from fedwireless.learning.task import LocalSgd, Penalty, Task


class CompiledSolver(PlainSolver):
    """Does the work of each method of :class:`PlainSolver` in a compiled kernel. The methods are documented there.

    Attributes:
        data: The samples in the form that the kernels take.
    """

    def __init__(self, samples: Samples) -> None:
        super().__init__(samples)
        self.data = KernelSamples(as_kernel_rows(samples.x), samples.rows, samples.y, samples.offsets, samples.loss)

    def sample_losses(self, weights: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return linear_losses(self.data, positions, weights)

    def total_loss(self, scores: np.ndarray) -> float:
        return losses.total_value(self.data.loss, scores.ravel(), self.data.y.ravel())

    def train(
        self,
        start: np.ndarray,
        ues: np.ndarray,
        key: int,
        aggregation: int,
        sgd: LocalSgd,
        penalty: Penalty,
        corrections: np.ndarray | None,
    ) -> np.ndarray:
        if corrections is None:
            corrections = np.empty((0, *start.shape))  # None would be another type, and cost another compilation.
        return train_each(self.data, ues, key, aggregation, sgd, penalty, start, corrections)

    def solve_subproblems(
        self, subproblems: Subproblems, ues: np.ndarray, key: int, aggregation: int, visits: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        weights, duals, stiffness, passes, error_level, measure = subproblems
        moves = np.empty_like(duals)
        levels = ascent.solve_each(
            self.data, ues, key, aggregation, weights, duals, stiffness, passes, error_level, measure, moves, visits
        )
        return moves, levels

    def feature_sums(self, ues: np.ndarray, moves: np.ndarray) -> np.ndarray:
        return ascent.feature_sums(self.data, ues, moves)

    def move_duals(self, duals: np.ndarray, ues: np.ndarray, moves: np.ndarray, damping: float) -> None:
        ascent.move_duals(self.data.offsets, ues, damping, moves, duals)

    def project_duals(self, duals: np.ndarray) -> None:
        losses.project_all(self.data.loss, duals.ravel(), self.data.y.ravel())

    def total_conjugate(self, duals: np.ndarray) -> float:
        return losses.total_conjugate(self.data.loss, duals.ravel(), self.data.y.ravel())

    def primal(self, shared: np.ndarray, zeta: float) -> np.ndarray:
        weights = np.empty_like(shared)
        ascent.to_primal(shared, zeta, weights)
        return weights

    def best_damping(
        self,
        ues: np.ndarray,
        duals: np.ndarray,
        moves: np.ndarray,
        shared: np.ndarray,
        change: np.ndarray,
        xi: float,
        zeta: float,
    ) -> float:
        samples = self.samples
        reports = []
        for ue in ues:
            held = samples.held_by(ue)
            reports.append(search.ue_report(samples.loss, duals[held], moves[held], samples.y[held]))
        total_drop, total_square = np.sum(reports, axis=0)
        return search.best_damping(samples.loss, total_drop, total_square, shared, change, zeta, xi * len(duals))


def has_compiled_solver(task: Task) -> bool:
    """Whether ``task`` is a linear model or k-means that was built for the compiled kernels."""
    return isinstance(task, MatrixTask) and isinstance(task.solver, CompiledSolver)


def kernel_samples(task: MatrixTask) -> KernelSamples:
    """Return the samples of a task that has the compiled solver, in the form that the kernels take."""
    assert isinstance(task.solver, CompiledSolver)
    return task.solver.data
