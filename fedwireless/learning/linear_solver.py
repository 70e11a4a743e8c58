"""The arithmetic of linear models and k-means in plain NumPy: local SGD, and the dual ascent of Algorithm 2.

This code runs under ``fast=false``. By default ``fast/linear/solver.py`` stands in for it, with the same numbers to
rounding, so set ``fast=false`` before you edit it or set a breakpoint in it.

There are n samples with d features and C outputs. Weights have shape (C, d), and dual variables (n, C).
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fedwireless.learning.kernels import draws
from fedwireless.learning.kernels.linear_constants import MOST_PASSES, NEAREST_CENTRE, NEGLIGIBLE_GAIN
from fedwireless.learning.kernels.optimiser_constants import ADAM_DECAYS, ADAM_FLOOR, CLIP_FLOOR
from fedwireless.learning.losses import LOSSES, Loss
from fedwireless.learning.task import LocalSgd, Penalty

_BISECTIONS = 50  # They narrow [0, 1] down to about 1e-15.


class Samples(NamedTuple):
    """The n training samples that the UEs hold, in the order of the UEs.

    Attributes:
        x: The distinct feature vectors, as an array or a CSR array of shape (distinct, d). A sample that several UEs
            hold is stored once.
        rows: The row of ``x`` that each sample has, shape (n,).
        y: The targets, shape (n, C). K-means has none, and holds zeros here.
        offsets: UE k holds the samples from ``offsets[k]`` up to ``offsets[k + 1]``.
        loss: The number of the loss, from ``kernels/linear_constants.py``.
    """

    x: Any
    rows: np.ndarray
    y: np.ndarray
    offsets: np.ndarray
    loss: int

    def held_by(self, ue: int) -> slice:
        """Return the positions of one UE's samples."""
        return slice(self.offsets[ue], self.offsets[ue + 1])


class Subproblems(NamedTuple):
    """The dual subproblems of one aggregation, and how far the UEs solve them.

    Times n, and without its constant, a UE's subproblem is to maximise over the moves Δa of its dual variables

        −Σ ℓ*(−a_i − Δa_i) − Σ Δa_i·x_iᵀw − stiffness·‖XΔa‖²/2.

    The *gain* of Δa is how much that exceeds its value at Δa = 0. The *error level* β is 1 − gain/(the best gain).

    Attributes:
        weights: w, the broadcast model, shape (C, d).
        duals: a, shape (n, C).
        stiffness: κ/(ξn).
        passes: How many passes a UE makes over its samples.
        error_level: If positive, a UE stops at this β instead, unless it has nothing left to gain.
        measure: Whether to find β, for which each subproblem is first solved to the end. ``error_level`` needs it.
    """

    weights: np.ndarray
    duals: np.ndarray
    stiffness: float
    passes: int
    error_level: float
    measure: bool


class PlainSolver:
    """Does the arithmetic on the samples of a task. It keeps no state.

    Each public method has a compiled form, which ``fast=false`` turns off.

    Where a method takes ``key`` and ``aggregation``, they seed the order in which each UE visits its samples.
    """

    def __init__(self, samples: Samples) -> None:
        self.samples = samples

    @functools.cached_property
    def _loss(self) -> Loss:
        """The formulas of a linear model's loss. K-means never asks for them."""
        return LOSSES[self.samples.loss]

    # Losses

    def sample_losses(self, weights: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Return a linear model's loss on the samples at ``positions``, summed over the outputs."""
        samples = self.samples
        distinct, rows = np.unique(samples.rows[positions], return_inverse=True)
        scores = (samples.x[distinct] @ weights.T)[rows]
        return self._loss.value(scores, samples.y[positions]).sum(axis=1)

    def total_loss(self, scores: np.ndarray) -> float:
        """Return Σ ℓ(u) over the scores of all samples, which have shape (n, C)."""
        return float(self._loss.value(scores, self.samples.y).sum())

    # Local SGD, for Algorithm 1 and its relatives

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
        """Run local SGD from the model ``start`` on each of ``ues``, and return their models, shape (len(ues), C, d).

        Args:
            corrections: What each UE adds to its gradient in every step, in the shape of the result.
        """
        models = np.empty((len(ues), *start.shape))
        for slot, ue in enumerate(ues):
            first, end = self.samples.offsets[ue : ue + 2]
            ue_key = draws.ue_key(key, aggregation, ue)
            weights = start.copy()
            optimiser = _MatrixOptimiser(sgd)
            for batch in draws.batches(ue_key, end - first, sgd.batch_size, sgd.steps, sgd.epochs):
                positions = first + batch[batch >= 0]  # A short batch is padded with −1.
                gradient = self._loss_gradient(weights, positions)
                gradient += _penalty_gradient(penalty, weights if sgd.regularise_locally else start)
                gradient += sgd.prox * (weights - start)
                if corrections is not None:
                    gradient += corrections[slot]
                weights -= sgd.lr * optimiser.direction(gradient, weights)
            models[slot] = weights
        return models

    def _loss_gradient(self, weights: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Return the gradient of the mean loss on the samples at ``positions``."""
        x = self.samples.x[self.samples.rows[positions]]
        scores = x @ weights.T
        if self.samples.loss == NEAREST_CENTRE:
            # Each row of the weights is a centre w. The loss ‖x − w‖²/2 has the gradient w − x at the nearest one.
            distances = np.sum(weights**2, axis=1) - 2 * scores  # They lack ‖x‖², which is the same for all centres.
            is_nearest = distances.argmin(axis=1) == np.arange(len(weights))[:, None]
            total = is_nearest.sum(axis=1, keepdims=True) * weights - is_nearest.astype(float) @ x
        else:
            total = self._loss.derivative(scores, self.samples.y[positions]).T @ x
        return total / len(positions)

    # Dual coordinate ascent, for Algorithm 2

    def solve_subproblems(
        self, subproblems: Subproblems, ues: np.ndarray, key: int, aggregation: int, visits: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Let each of ``ues`` work on its subproblem.

        Args:
            visits: Shape (K,). Under an ``error_level``, the number of samples that each UE visited is written here.

        Returns:
            The moves Δa, shape (n, C), of which only the rows of ``ues`` are valid; and the error level β that each UE
            reached, which is NaN if it was not measured or nothing was left to gain.
        """
        moves = np.zeros_like(subproblems.duals)
        levels = np.full(len(ues), np.nan)
        error_level = subproblems.error_level
        for slot, ue in enumerate(ues):
            held = self.samples.held_by(ue)
            ue_key = draws.ue_key(key, aggregation, ue)

            best_gain = 0.0
            if subproblems.measure:
                tolerance = 1e-3 * error_level if error_level else 1e-8
                _, best_gain, _ = self._ascend(subproblems, held, ue_key, MOST_PASSES, tolerance=tolerance)
            is_measurable = best_gain > 1e3 * NEGLIGIBLE_GAIN * moves[held].size

            if is_measurable and error_level:
                target_gain = (1 - error_level) * best_gain
                moves[held], gain, visited = self._ascend(subproblems, held, ue_key, MOST_PASSES, target_gain)
            else:
                moves[held], gain, visited = self._ascend(subproblems, held, ue_key, subproblems.passes)

            if error_level:
                visits[ue] = visited
            if is_measurable:
                levels[slot] = max(1 - gain / best_gain, 0.0)
        return moves, levels

    def _ascend(
        self,
        subproblems: Subproblems,
        held: slice,
        ue_key: int,
        passes: int,
        target_gain: float = math.inf,
        tolerance: float = 0.0,
    ) -> tuple[np.ndarray, float, int]:
        """Maximise the subproblem of the UE with the samples ``held``, over one sample's dual variables at a time.

        It stops after ``passes``, or at ``target_gain``, or when the subproblem's own duality gap is at most a
        positive ``tolerance`` times the gain.

        Returns:
            The UE's moves Δa, their gain if the subproblems are measured, and the number of samples visited.
        """
        loss = self._loss
        stiffness = subproblems.stiffness
        x = self.samples.x[self.samples.rows[held]]
        y = self.samples.y[held]
        features = _features_of_each(x)
        curvatures = [stiffness * (values @ values) for _, values in features]

        old_duals = subproblems.duals[held]
        duals = old_duals.copy()
        local_weights = subproblems.weights.copy()  # This is kept equal to w + stiffness·XΔa.
        order = np.arange(len(y))
        gain = 0.0
        visited = 0
        for pass_number in range(passes):
            draws.shuffle(order, len(order), ue_key, pass_number)
            for i in order:
                columns, values = features[i]
                scores = local_weights[:, columns] @ values
                best = loss.best_dual(duals[i], scores, y[i], curvatures[i])
                move = best - duals[i]
                if subproblems.measure:
                    gain += np.sum(loss.conjugate_drop(duals[i], move, y[i]) - move * scores)
                    gain -= curvatures[i] * (move @ move) / 2
                duals[i] = best
                local_weights[:, columns] += stiffness * move[:, None] * values
                visited += 1
                if gain >= target_gain:
                    return duals - old_duals, gain, visited
            if tolerance > 0:
                scores = x @ local_weights.T
                gap = np.sum(loss.value(scores, y) + loss.conjugate(duals, y) + duals * scores)
                if gap <= max(tolerance * gain, NEGLIGIBLE_GAIN * duals.size / 100):
                    break
        return duals - old_duals, gain, visited

    def feature_sums(self, ues: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """Return X_[k]·Δa_[k] = Σ Δa_i·x_i over the samples of each of ``ues``, shape (len(ues), C, d)."""
        samples = self.samples
        sums = np.empty((len(ues), moves.shape[1], samples.x.shape[1]))
        for slot, ue in enumerate(ues):
            held = samples.held_by(ue)
            sums[slot] = moves[held].T @ samples.x[samples.rows[held]]
        return sums

    def move_duals(self, duals: np.ndarray, ues: np.ndarray, moves: np.ndarray, damping: float) -> None:
        """Add ``damping`` times ``moves`` to the rows of ``duals`` that ``ues`` hold."""
        for ue in ues:
            held = self.samples.held_by(ue)
            duals[held] += damping * moves[held]

    def project_duals(self, duals: np.ndarray) -> None:
        """Move ``duals``, in place, to the nearest point at which the dual objective is finite."""
        duals[:] = self._loss.project(duals, self.samples.y)

    def total_conjugate(self, duals: np.ndarray) -> float:
        """Return Σ ℓ*(−a) over all dual variables."""
        return float(self._loss.conjugate(duals, self.samples.y).sum())

    def primal(self, shared: np.ndarray, zeta: float) -> np.ndarray:
        """Return the model w = ∇r*(v) of the vector ``shared`` (v), for r = ζ‖w‖²/2 + (1 − ζ)‖w‖₁.

        That is soft thresholding at 1 − ζ, divided by ζ. Under the L2 penalty ζ = 1, and so w = v.
        """
        return (shared - np.clip(shared, zeta - 1, 1 - zeta)) / zeta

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
        """Find the step γ in [0, 1] along the ``moves`` of ``ues`` that is sure to raise the dual objective most.

        Each UE reports two numbers: c_k, by how much its move lowers Σ ℓ*(−a), and q_k = ‖Δa_k‖², in which each
        square is divided by its class weight. With ``shared`` as v, and ``change`` as Δ = ΣΔv_k, n times the dual
        objective rises by at least

            γ·Σc_k + (μ/2)·γ·(1 − γ)·Σq_k − ξn·(r*(v + γ·Δ) − r*(v)).

        This bound is concave in γ, so bisection finds the point at which its slope is 0.
        """
        loss = self._loss
        total_drop = 0.0
        total_square = 0.0
        for ue in ues:
            held = self.samples.held_by(ue)
            y = self.samples.y[held]
            total_drop += np.sum(loss.conjugate_drop(duals[held], moves[held], y))
            total_square += np.sum(moves[held] ** 2 / loss.class_weights(y))
        if total_square == 0:
            return 0.0

        def slope(damping: float) -> float:
            of_losses = total_drop + loss.conjugate_convexity * (0.5 - damping) * total_square
            of_penalty = xi * len(duals) * np.sum(self.primal(shared + damping * change, zeta) * change)
            return of_losses - of_penalty

        if slope(1.0) >= 0:
            return 1.0
        low, high = 0.0, 1.0
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if slope(middle) >= 0:
                low = middle
            else:
                high = middle
        return low


class _MatrixOptimiser:
    """One UE's optimiser of a weight matrix, for one round. It follows torch's SGD and Adam."""

    def __init__(self, sgd: LocalSgd) -> None:
        self.sgd = sgd
        self.steps = 0
        self.first_moment: np.ndarray | float = 0.0
        self.second_moment: np.ndarray | float = 0.0

    def direction(self, gradient: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return what the next step subtracts from ``weights``, before it is multiplied by the step size."""
        sgd = self.sgd
        self.steps += 1
        if sgd.clip:
            gradient = gradient * min(1.0, sgd.clip / (float(np.linalg.norm(gradient)) + CLIP_FLOOR))
        if sgd.weight_decay:
            gradient = gradient + sgd.weight_decay * weights
        if sgd.adam:
            first_decay, second_decay = ADAM_DECAYS
            self.first_moment = first_decay * self.first_moment + (1 - first_decay) * gradient
            self.second_moment = second_decay * self.second_moment + (1 - second_decay) * gradient**2
            mean = self.first_moment / (1 - first_decay**self.steps)
            mean_square = self.second_moment / (1 - second_decay**self.steps)
            return mean / (np.sqrt(mean_square) + ADAM_FLOOR)
        if sgd.momentum:
            gradient = sgd.momentum * self.first_moment + gradient
            self.first_moment = gradient
        return gradient


def _penalty_gradient(penalty: Penalty, weights: np.ndarray) -> np.ndarray:
    """Return the gradient of ξ·r. At a weight of 0 it takes the subgradient 0."""
    gradient = penalty.l2 * weights
    if penalty.l1:
        gradient += np.sign(weights) * np.maximum(penalty.l1 - penalty.concavity * np.abs(weights), 0)
    return gradient


def _features_of_each(x: Any) -> list[tuple[np.ndarray | slice, np.ndarray]]:
    """Return the columns in which each row of ``x`` has values, and those values. A dense row has all columns."""
    if not sparse.issparse(x):
        return [(slice(None), row) for row in x]
    row_ends = x.indptr[1:-1]
    return list(zip(np.split(x.indices, row_ends), np.split(x.data, row_ends), strict=True))
