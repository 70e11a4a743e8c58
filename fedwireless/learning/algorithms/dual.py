"""What ``cocoa`` and ``cocoa_paper``, the two forms of Algorithm 2, have in common.

Both minimise P(w) = Σ ℓ(x_iᵀw)/n + ξ·r(w) by maximising its dual, D(a) = −Σ ℓ*(−a_i)/n − ξ·r*(Xa/(ξn)). Each sample i
has a dual variable a_i, which stays at its UE. The AP keeps v = Xa/(ξn), from which the model w = ∇r*(v) follows.

The arithmetic is done by the task's solver, in ``learning/linear_solver.py``.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fedwireless.core.needs import Feature, Need
from fedwireless.core.options import option, options_of
from fedwireless.core.state import saves
from fedwireless.core.uploads import Workload
from fedwireless.learning.algorithms.sgd import SgdAlgorithm
from fedwireless.learning.linear_solver import Subproblems
from fedwireless.learning.linear_task import LinearTask


@saves("duals", "shared", "error_total", "error_count", added=("visits",))
@dataclass
class DualAlgorithm(SgdAlgorithm):
    """Base class of the algorithms that work in the dual.

    A subclass writes :attr:`kappa`, and a ``step`` that calls :meth:`solve`, calls :meth:`upload` and moves ``duals``.
    The keys of local SGD serve only the warm-up of a neural model.

    Attributes:
        duals: a, shape (n, outputs). Each UE keeps its own rows.
        shared: v, the AP's vector, shape (outputs, features). The model is w = ∇r*(v).
        visits: The samples that each UE visits in a solve. Under ``beta``, those that it last needed.
        error_total, error_count: The sum and the number of the local error levels β that have been measured.
    """

    passes: int = option(10, "Passes of coordinate ascent over a UE's samples.", at_least=1, at_most=10**6)
    beta: float | None = option(
        None, "Local error level to aim for, instead of a number of passes.", at_least=1e-6, below=1
    )
    measure_beta: bool = option(False, "Record the local error level that the passes reach. It costs time.")
    warmup: int = option(20, "Rounds of FedAvg before a neural model's features are frozen.", at_least=0)

    compresses = True

    def declare_needs(self) -> Iterator[Need]:
        yield from super().declare_needs()
        yield Need(Feature.CONVEX_LOSS, "works in the dual", "Use algorithm=fedavg.")
        reason = "works in the dual, which needs a strongly convex penalty"
        yield Need(Feature.STRONG_CONVEXITY, reason, "Use algorithm=fedavg, or regulariser=l2 or elastic_net.")

    def declare_offers(self) -> set[Feature]:
        return super().declare_offers() - {Feature.AVERAGING, Feature.LOCAL_SGD, Feature.UPDATES_AHEAD}

    @property
    def linear(self) -> LinearTask:
        """The task, which for these algorithms is always a linear one."""
        assert isinstance(self.task, LinearTask)
        return self.task

    @property
    def xi(self) -> float:
        """ξ, the weight of the penalty."""
        return self.task.penalty.l2 + self.task.penalty.l1

    @property
    def zeta(self) -> float:
        """ζ, the strong convexity of the penalty r = ζ‖w‖²/2 + (1 − ζ)‖w‖₁."""
        return self.task.penalty.l2 / self.xi

    @property
    def measures(self) -> bool:
        """Whether the local error level β of each solve is measured."""
        return self.measure_beta or self.beta is not None

    @property
    def _passes(self) -> int:
        """The passes of a solve. Under ``beta`` the key is idle, so a UE with nothing to gain takes the default."""
        return self.passes if self.beta is None else DualAlgorithm.passes

    def idle_keys(self) -> dict[str, str]:
        idle = super().idle_keys()
        if self.beta is not None:
            idle["algorithm.passes"] = "with algorithm.beta, which decides when a UE stops. Give only one."
            idle["algorithm.measure_beta"] = "with algorithm.beta, which always records the error level."
        if not self.warmup:
            sgd_keys = (f"algorithm.{name}" for name in options_of(SgdAlgorithm))
            idle |= dict.fromkeys(sgd_keys, "with algorithm.warmup=0, which takes no SGD steps.")
        return idle

    def start(self) -> None:
        self.duals = np.zeros(self.linear.samples.y.shape)
        self.shared = np.zeros(self.linear.shape)
        self.error_total = 0.0
        self.error_count = 0
        self.visits = self._passes * self.task.sizes

    @property
    def kappa(self) -> float:
        """κ of the next aggregation. A larger one makes each UE move less, so that more updates can be added."""
        raise NotImplementedError

    @property
    def _measures_its_work(self) -> bool:
        return self.beta is not None

    def workload(self, round: int) -> Workload:
        workload = super().workload(round)
        return workload._replace(samples=self.visits.copy(), is_steady=workload.is_steady and self.beta is None)

    def update_norms(self, ues: np.ndarray) -> np.ndarray:
        moves, _ = self._solve(ues, self.kappa, self.visits.copy())
        return np.linalg.norm(self._shared_changes(ues, moves), axis=1)

    def solve(self, ues: np.ndarray, kappa: float) -> np.ndarray:
        """Let each of ``ues`` work on its local subproblem by coordinate ascent. ``duals`` is not changed.

        It has a compiled form, which ``fast=false`` turns off.

        Returns:
            The moves Δa, in the shape of ``duals``. Only the rows of ``ues`` are valid.
        """
        moves, levels = self._solve(ues, kappa, self.visits)
        if self.measures:
            self.error_total += float(np.nansum(levels))
            self.error_count += int(np.isfinite(levels).sum())
        return moves

    def _solve(self, ues: np.ndarray, kappa: float, visits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the moves Δa and each UE's error level. It changes only ``visits``, and that only under ``beta``."""
        task = self.linear
        subproblems = Subproblems(
            weights=self.weights.reshape(task.shape),
            duals=self.duals,
            stiffness=kappa / (self.xi * len(self.duals)),
            passes=self._passes,
            error_level=self.beta or 0.0,
            measure=self.measures,
        )
        return task.solver.solve_subproblems(subproblems, ues, task.key, self.aggregation, visits)

    def _shared_changes(self, ues: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """Return what each of ``ues`` uploads, Δv_k = X_[k]·Δa_[k]/(ξn), as a flat row."""
        changes = self.linear.solver.feature_sums(ues, moves).reshape(len(ues), -1)
        changes /= self.xi * len(moves)
        return changes

    def upload(self, ues: np.ndarray, moves: np.ndarray, damping: float = 1.0) -> None:
        """Send the Δv_k of ``ues`` through the compression, add ``damping`` times their sum to v, and update the model.

        It has a compiled form, which ``fast=false`` turns off.
        """
        for group in self.task.groups(ues):
            received = self.compression.send(group, self._shared_changes(group, moves), damping)
            self.shared += damping * received.sum(axis=0).reshape(self.shared.shape)
        self.weights = self.primal(self.shared)

    def primal(self, shared: np.ndarray) -> np.ndarray:
        """Return the flat model w = ∇r*(v) that belongs to the vector ``shared``.

        It has a compiled form, which ``fast=false`` turns off.
        """
        return self.linear.solver.primal(shared, self.zeta).ravel()

    def implied(self, duals: np.ndarray) -> np.ndarray:
        """Return the vector v = Xa/(ξn) that belongs to ``duals``, shape (outputs, features).

        The compiled form of :meth:`metrics` does without it, unless ``fast=false``.
        """
        x = self.linear.x
        rows = self.linear.samples.rows
        # A row of x may be held by several UEs, so their dual variables are added up first.
        totals = np.array([np.bincount(rows, weights=column, minlength=x.shape[0]) for column in duals.T])
        return np.ascontiguousarray(totals @ x) / (self.xi * len(duals))

    def dual_objective(self) -> float:
        """Return D(a). It is computed from the dual variables alone, because the AP's v may have drifted from them.

        It has a compiled form, which ``fast=false`` turns off.
        """
        total_conjugate = self.linear.solver.total_conjugate(self.duals)
        weights = self.primal(self.implied(self.duals))
        # At w = ∇r*(v), the term ξ·r*(v) equals ξζ‖w‖²/2.
        return -total_conjugate / len(self.duals) - self.task.penalty.l2 * float(weights @ weights) / 2

    def metrics(self) -> dict[str, float]:
        """Add the duality gap P(w) − D(a) to the metrics, and the mean error level β if it is measured.

        It has a compiled form, which ``fast=false`` turns off.
        """
        metrics = super().metrics()
        metrics["duality_gap"] = metrics["objective"] - self.dual_objective()
        if self.measures:
            metrics["beta"] = self.error_total / self.error_count if self.error_count else np.nan
        return metrics
