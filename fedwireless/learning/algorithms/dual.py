"""What both forms of Algorithm 2 share: dual variables, the local solver and the duality gap."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fedwireless.core.handover import Workload
from fedwireless.core.needs import Feature, Need
from fedwireless.core.options import option, options_of
from fedwireless.core.stateful import saves
from fedwireless.fast.kernels import ascent
from fedwireless.learning.algorithms.sgd import SgdAlgorithm
from fedwireless.learning.kernels import losses
from fedwireless.learning.linear_task import LinearTask


@saves("duals", "shared", "error_total", "error_count", added=("visits",))
@dataclass
class DualAlgorithm(SgdAlgorithm):
    """Base class. The keys of local SGD serve the warm-up of a neural model.

    Attributes:
        duals: a, shape (n, outputs). Each UE keeps its own rows.
        shared: v, the AP's vector, shape (outputs, features). The model is w = ∇r*(v).
        visits: The samples that each UE visits in a solve. Under ``beta``, those that it last needed.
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
        return super().declare_offers() - {Feature.AVERAGING}

    @property
    def linear(self) -> LinearTask:
        assert isinstance(self.task, LinearTask)
        return self.task

    @property
    def xi(self) -> float:
        return self.task.penalty.l2 + self.task.penalty.l1

    @property
    def zeta(self) -> float:
        """ζ, the strong convexity of r."""
        return self.task.penalty.l2 / self.xi

    @property
    def measures(self) -> bool:
        return self.measure_beta or self.beta is not None

    @property
    def _passes(self) -> int:
        """Under ``beta`` the key is idle, so the default stands in where a UE has no error level to meet."""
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
        self.duals, self.shared = np.zeros(self.linear.samples.y.shape), np.zeros(self.linear.shape)
        self.error_total, self.error_count = 0.0, 0
        self.visits = self._passes * self.task.sizes

    @property
    def kappa(self) -> float:
        """κ of the next aggregation's subproblems."""
        raise NotImplementedError

    def workload(self, round: int) -> Workload:
        workload = super().workload(round)
        return workload._replace(samples=self.visits.copy(), is_steady=workload.is_steady and self.beta is None)

    def update_norms(self, ues: np.ndarray) -> np.ndarray:
        moves = self._solve(ues, self.kappa, self.visits.copy())[0]
        return np.linalg.norm(self._lifted(ues, moves), axis=1)

    def solve(self, ues: np.ndarray, kappa: float) -> np.ndarray:
        """Δa, in the shape of ``duals``. Only the rows of ``ues`` are filled."""
        moves, levels = self._solve(ues, kappa, self.visits)
        if self.measures:
            self.error_total += float(np.nansum(levels))
            self.error_count += int(np.isfinite(levels).sum())
        return moves

    def _solve(self, ues: np.ndarray, kappa: float, visits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        task, moves = self.linear, np.empty_like(self.duals)
        weights, stiffness = self.weights.reshape(task.shape), kappa / (self.xi * len(moves))
        levels = ascent.solve_each(
            task.samples,
            ues,
            task.key,
            self.aggregation,
            weights,
            self.duals,
            stiffness,
            self._passes,
            self.beta or 0.0,
            self.measures,
            moves,
            visits,
        )
        return moves, levels

    def _lifted(self, ues: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """Δv_k = X_[k]·Δa_[k]/(ξn), one a row."""
        lifted = ascent.lift_each(self.linear.samples, ues, moves).reshape(len(ues), -1)
        return np.divide(lifted, self.xi * len(moves), out=lifted)

    def upload(self, ues: np.ndarray, moves: np.ndarray, damping: float = 1.0) -> None:
        """Add ``damping`` times each Δv_k to v."""
        for group in self.task.groups(ues):
            received = self.compression.send(group, self._lifted(group, moves), damping)
            self.shared += damping * received.sum(axis=0).reshape(self.shared.shape)
        self.weights = self.primal(self.shared)

    def primal(self, shared: np.ndarray) -> np.ndarray:
        """∇r*(v), flat."""
        weights = np.empty_like(shared)
        ascent.to_primal(shared, self.zeta, weights)
        return weights.ravel()

    def implied(self, duals: np.ndarray) -> np.ndarray:
        """Xa/(ξn)."""
        x, rows = self.linear.x, self.linear.samples.rows
        totals = np.array([np.bincount(rows, column, x.shape[0]) for column in duals.T])
        return np.ascontiguousarray(totals @ x) / (self.xi * len(duals))

    def dual_objective(self) -> float:
        """D(a), from a itself: the AP's v may have drifted from it."""
        samples = self.linear.samples
        conjugates = losses.total_conjugate(samples.loss, self.duals.ravel(), samples.y.ravel())
        weights = self.primal(self.implied(self.duals))
        return -conjugates / len(self.duals) - self.task.penalty.l2 * float(weights @ weights) / 2

    def metrics(self) -> dict[str, float]:
        metrics = super().metrics()
        metrics["duality_gap"] = metrics["objective"] - self.dual_objective()
        if self.measures:
            metrics["beta"] = self.error_total / self.error_count if self.error_count else np.nan
        return metrics
