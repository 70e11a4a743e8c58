"""Each UE's chance of being decoded in given layouts, under Rayleigh fading.

Let J be interference plus noise. With one UE of every other cell on the subchannel, its Laplace transform is

    L(s) = exp(−s·(noise + far field)) · Π over cells of the mean, over that cell's UEs j, of 1/(1 + s·g_j),

and a scheduled UE of gain g is decoded with probability L(θ/g). Gains and s lie on one logarithmic grid, so that the
cost is linear in K. *Node* i of the grid stands for the value e^(i·STEP), and a value's *place* is its position on the
grid as a fractional node. The product s·g then lies at the sum of the two places.
"""

import functools
import math

import numpy as np
from scipy.special import bdtr, bdtrc

_STEP = 0.1  # The spacing of the grid, in natural logs.

# The law of PF's fading gain is fitted as a sum of complex exponentials e^(−a·x). See top_fading_weights.
_EXPONENT_NODES = np.arange(-20, 41)  # The nodes of the magnitudes of a.
_ROTATION = np.exp(1.25j)  # The direction of every a in the complex plane.

_GAINS_PER_BLOCK = 500_000


class Layouts:
    """Layouts of a cell and its neighbours, from which each UE's decoding rate can be computed.

    A gain is a UE's mean power at the cell's AP. The gains may be those of a sample of each cell's UEs.

    Args:
        num_ues: The number of UEs in the cell, K.
        cell_gains: The gains of the cell's UEs, shape (layouts, UEs).
        neighbour_gains: The gains of the UEs of the nearest other cells, shape (layouts, cells, UEs).
        far_field: The mean power from one UE in each of the remaining cells, shape (layouts,).
    """

    def __init__(
        self, num_ues: int, cell_gains: np.ndarray, neighbour_gains: np.ndarray, far_field: np.ndarray
    ) -> None:
        self._num_ues = num_ues
        self._cell_gains = cell_gains
        self._neighbour_gains = neighbour_gains
        self._far_field = far_field
        self._cell_places = _place(cell_gains)

        # The nodes of s at which L is tabulated. Below them nothing blocks, and above them the far field does.
        strongest = max(neighbour_gains.max(), far_field.max())
        first_node = int(-_place(strongest) - 20 / _STEP)
        end_node = int(-_place(far_field.min()) + 8 / _STEP)
        self._nodes = np.arange(first_node, end_node)

    def decoding_rates(self, policy: str, subchannels: int, log_threshold: float, log_noise: float) -> np.ndarray:
        """Return P(decoded | scheduled) for each UE, shape (layouts, UEs).

        ``log_threshold`` and ``log_noise`` are the natural logs of one subchannel's linear threshold and noise.
        """
        # Find the place of each UE's s = θ/g, counted from the first of the nodes that span them all.
        places = log_threshold / _STEP - self._cell_places
        nodes = np.arange(math.floor(places.min()), math.floor(places.max()) + 2)
        places -= nodes[0]

        load = self._num_ues / subchannels if policy == "ns" else 1  # The UEs of each cell on a subchannel.
        table = self._at_nodes(self._transform, nodes) ** load * np.exp(-_capped_exp(_STEP * nodes + log_noise))
        if policy == "pf" and subchannels < self._num_ues:
            # Being picked for its fading cannot harm a UE, nor get it decoded more often than always sending would.
            ceiling = np.minimum(table * self._num_ues / subchannels, 1)
            table = np.clip(self._rates_with_top_fading(nodes, subchannels, log_noise), table, ceiling)

        rates = _interpolate(table, places)
        if load > 1:
            rates = rates * self._unblocked_in_cell(load, nodes, places, log_threshold)
        return rates

    @functools.cached_property
    def _transform(self) -> np.ndarray:
        return self._tabulate_transform(1.0)

    @functools.cached_property
    def _rotated_transform(self) -> np.ndarray:
        return self._tabulate_transform(_ROTATION)

    def _tabulate_transform(self, rotation: complex) -> np.ndarray:
        """Compute L(rotation·s) without noise at every node of s, shape (layouts, nodes)."""
        # Entry (i, j) of the kernel is 1/(1 + rotation·s·g), for the gain at node i and the s at node j.
        gain_nodes = _nodes_around(self._neighbour_gains)
        unblocked = 1 / (1 + rotation * _capped_exp(_STEP * _all_sums(gain_nodes, self._nodes)))
        kernel = _hankel_matrix(unblocked, len(self._nodes))

        table = np.exp(-rotation * np.outer(self._far_field, _capped_exp(_STEP * self._nodes)))
        for row, gains in zip(table, self._neighbour_gains, strict=True):
            # Viewed as pairs of reals, a complex kernel takes half the work.
            mean_of_each_cell = (_histograms(gains, gain_nodes) @ kernel.view(float)).view(kernel.dtype)
            row *= mean_of_each_cell.prod(axis=0)
        return table

    def _at_nodes(self, table: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Return the columns of a tabulated transform at ``nodes``. A node beyond the table gets its nearest column."""
        return table.take(nodes - self._nodes[0], axis=1, mode="clip")

    def _rates_with_top_fading(self, nodes: np.ndarray, subchannels: int, log_noise: float) -> np.ndarray:
        """Compute P(H > s·J) for a fading gain H among the top N of K, shape (layouts, nodes).

        As P(H > x) = Re Σ w·e^(−a·x), it is Re Σ w·L(a·s). On the grid that sum is a convolution, done by FFT.
        """
        product_nodes = _all_sums(nodes, _EXPONENT_NODES)
        noise_factor = np.exp(-_ROTATION * _capped_exp(_STEP * product_nodes + log_noise))
        transform = self._at_nodes(self._rotated_transform, product_nodes) * noise_factor
        weights = top_fading_weights(self._num_ues, subchannels)
        fft_size = 2 ** len(product_nodes).bit_length()
        sums = np.fft.ifft(np.fft.fft(transform, fft_size) * np.fft.fft(weights[::-1], fft_size))
        return sums.real[:, len(_EXPONENT_NODES) - 1 : len(product_nodes)]

    def _unblocked_in_cell(
        self, load: float, nodes: np.ndarray, places: np.ndarray, log_threshold: float
    ) -> np.ndarray:
        """Compute the chance that no UE of the same cell blocks each UE, shape (layouts, UEs).

        A subchannel holds ``load`` of the cell's UEs on average. The n that share it with a UE are drawn without
        replacement. The mean of their product of m = 1/(1 + s·g) is taken as (mean of m^t)^(n/t), with the t that
        makes this exact for n = 1, for n = K − 1 and for one certain blocker.
        """
        gain_nodes, histograms = self._cell_histograms
        num_sampled = self._cell_gains.shape[1]
        num_others = self._num_ues - 1
        log_m = -np.logaddexp(0, _STEP * _all_sums(gain_nodes, nodes))

        def unblocked(num_sharers: int) -> np.ndarray:
            if num_sharers == 0:
                return np.ones_like(places)
            t = 1e-6  # If all the others share the subchannel, t tends to 0.
            if num_sharers < num_others:
                t = num_sharers * math.log1p(-1 / num_others) / math.log1p(-num_sharers / num_others)
            # Take the mean of 1 − m^t over all sampled UEs, and then leave the UE itself out, whose s·g is θ.
            mean_of_all = _interpolate(histograms @ _hankel_matrix(-np.expm1(t * log_m), len(nodes)), places)
            term_of_itself = -np.expm1(-t * np.logaddexp(0, log_threshold))
            mean_of_others = np.clip((num_sampled * mean_of_all - term_of_itself) / (num_sampled - 1), 0, 1)
            return (1 - mean_of_others) ** (num_sharers / t)

        # Subchannels hold ⌊load⌋ UEs or one more, and a UE is likelier to be on a fuller one.
        smaller_load = math.floor(load)
        chance_on_fuller = (load - smaller_load) * (smaller_load + 1) / load
        chance = (1 - chance_on_fuller) * unblocked(smaller_load - 1)
        if chance_on_fuller:
            chance += chance_on_fuller * unblocked(smaller_load)
        return chance

    @functools.cached_property
    def _cell_histograms(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes that span the cell's gains, and each layout's histogram on them, shape (layouts, nodes)."""
        gain_nodes = _nodes_around(self._cell_gains)
        return gain_nodes, _histograms(self._cell_gains, gain_nodes)


def top_fading_weights(num_ues: int, num_chosen: int) -> np.ndarray:
    """Fit the law of a fading gain H among the top N of K, and return a complex weight w for each exponent a.

    The fit is Re Σ w·e^(−a·x) ≈ P(H > x) = E[min(N, Binomial(K, e^(−x)))]/N.
    """
    x, solver = _least_squares_fit()
    chance_above = np.exp(-x)
    # The mean has one term for the case that at most N gains are above x, and one for the case that more are.
    at_most_n = num_ues * chance_above * bdtr(num_chosen - 1, num_ues - 1, chance_above) / num_chosen
    more_than_n = bdtrc(num_chosen, num_ues, chance_above)
    real, imaginary = np.split(solver @ (at_most_n + more_than_n), 2)
    return real + 1j * imaginary


@functools.cache
def _least_squares_fit() -> tuple[np.ndarray, np.ndarray]:
    """Return the values of x to fit at, and the matrix that turns values there into the weights' two parts."""
    x = np.concatenate([np.linspace(0, 0.05, 20, endpoint=False), np.geomspace(0.05, 400, 400)])
    terms = np.exp(-np.outer(x, _ROTATION * np.exp(_STEP * _EXPONENT_NODES)))
    return x, np.linalg.pinv(np.hstack([terms.real, -terms.imag]), 1e-7)


def _place(gains: np.ndarray | float) -> np.ndarray:
    """Return the position of each gain on the grid, as a fractional node."""
    return np.log(np.clip(gains, 1e-100, 1e100)) / _STEP


def _capped_exp(exponents: np.ndarray) -> np.ndarray:
    """Exponentiate without overflow."""
    return np.exp(np.minimum(exponents, 300))


def _nodes_around(gains: np.ndarray) -> np.ndarray:
    """Return consecutive nodes that span all ``gains``, with a margin on both sides."""
    return np.arange(math.floor(_place(gains.min())) - 1, math.floor(_place(gains.max())) + 3)


def _all_sums(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return, in order, every sum of a node of ``first`` and one of ``second``. Both are consecutive nodes."""
    return np.arange(first[0] + second[0], first[-1] + second[-1] + 1)


def _hankel_matrix(values: np.ndarray, columns: int) -> np.ndarray:
    """Return the matrix whose entry (i, j) is ``values[i + j]``."""
    return np.lib.stride_tricks.sliding_window_view(values, columns).copy()


def _histograms(gains: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Return the share of each row's gains at each node, shape (rows, nodes).

    A gain is split between the two nodes around it, and the nearer node gets more.
    """
    num_blocks = min(len(gains), 1 + gains.size // _GAINS_PER_BLOCK)
    counts = []
    for rows in np.array_split(gains, num_blocks):
        # The rows' histograms lie end to end in one flat array, so that one bincount serves them all.
        row_starts = len(nodes) * np.arange(len(rows))[:, None]
        places = (_place(rows) - nodes[0] + row_starts).ravel()
        below = places.astype(int)
        share_above = places - below
        size = len(rows) * len(nodes)
        counts.append(np.bincount(below, 1 - share_above, size) + np.bincount(below + 1, share_above, size))
    return np.concatenate(counts).reshape(len(gains), len(nodes)) / gains.shape[1]


def _interpolate(table: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Interpolate each row of ``table`` linearly, at the fractional indices in the same row of ``places``."""
    below = np.minimum(places.astype(int), table.shape[1] - 2)
    share_above = places - below
    flat_below = below + table.shape[1] * np.arange(len(table))[:, None]
    return (1 - share_above) * table.take(flat_below) + share_above * table.take(flat_below + 1)
