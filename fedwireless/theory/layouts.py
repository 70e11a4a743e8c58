"""Each UE's chance of being decoded in given layouts, under Rayleigh fading.

Let J be interference plus noise. With one UE of every other cell on the subchannel, its Laplace transform is

    L(s) = exp(−s·(noise + far field)) · Π over cells of the mean, over that cell's UEs j, of 1/(1 + s·g_j),

and a scheduled UE of gain g is decoded with probability L(θ/g). Gains and s lie on one logarithmic grid, so that the
cost is linear in K.
"""

import functools
import math

import numpy as np
from scipy.special import bdtr, bdtrc

_STEP = 0.1  # Of the grid, in natural logs.
_TAPS = np.arange(-20, 41)  # Where PF's exponents lie on the grid,
_TURN = np.exp(1.25j)  # and their direction in the complex plane.
_GAINS_AT_ONCE = 500_000


class Layouts:
    """Layouts of a cell with ``num_ues`` UEs. Gains are mean powers at its AP; a sample may stand for a cell's UEs.

    Args:
        own: Gains of the cell's UEs, shape (layouts, UEs).
        others: Gains of the UEs of the nearest other cells, shape (layouts, cells, UEs).
        far_field: Mean power from one UE in each of the remaining cells, shape (layouts,).
    """

    def __init__(self, num_ues: int, own: np.ndarray, others: np.ndarray, far_field: np.ndarray) -> None:
        self._num_ues, self._own, self._others, self._far_field = num_ues, own, others, far_field
        self._own_places = _place(own)
        # Node i stands for s = e^(i·STEP). Below these nodes nothing blocks, and above them the far field does.
        strongest = max(others.max(), far_field.max())
        self._nodes = np.arange(int(-_place(strongest) - 20 / _STEP), int(-_place(far_field.min()) + 8 / _STEP))

    def decoding_rates(self, policy: str, subchannels: int, log_threshold: float, log_noise: float) -> np.ndarray:
        """P(decoded | scheduled), shape (layouts, UEs). The threshold and the noise are those of a subchannel."""
        places = log_threshold / _STEP - self._own_places  # Of each UE's s = θ/g.
        nodes = np.arange(math.floor(places.min()), math.floor(places.max()) + 2)
        places -= nodes[0]
        load = self._num_ues / subchannels if policy == "ns" else 1
        table = self._part(self._transform, nodes) ** load * np.exp(-_exp(_STEP * nodes + log_noise))
        if policy == "pf" and subchannels < self._num_ues:
            # Being picked for its fading cannot harm a UE, nor get it decoded more often than always sending would.
            ceiling = np.minimum(table * self._num_ues / subchannels, 1)
            table = np.clip(self._with_top_fading(nodes, subchannels, log_noise), table, ceiling)
        rates = _interpolate(table, places)
        return rates * self._spared_by_own_cell(load, nodes, places, log_threshold) if load > 1 else rates

    @functools.cached_property
    def _transform(self) -> np.ndarray:
        return self._tabulate(1.0)

    @functools.cached_property
    def _turned_transform(self) -> np.ndarray:
        return self._tabulate(_TURN)

    def _tabulate(self, turn: complex) -> np.ndarray:
        """L(turn·s) without noise, shape (layouts, nodes)."""
        gain_nodes = _nodes_around(self._others)
        spares = 1 / (1 + turn * _exp(_STEP * _all_sums(gain_nodes, self._nodes)))
        kernel = _by_pair(spares, len(self._nodes))
        table = np.exp(-turn * np.outer(self._far_field, _exp(_STEP * self._nodes)))
        for row, gains in zip(table, self._others, strict=True):
            # Viewed as pairs of reals, a complex kernel takes half the work.
            each_cell = (_histograms(gains, gain_nodes) @ kernel.view(float)).view(kernel.dtype)
            row *= each_cell.prod(axis=0)
        return table

    def _part(self, table: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        return table.take(nodes - self._nodes[0], axis=1, mode="clip")

    def _with_top_fading(self, nodes: np.ndarray, subchannels: int, log_noise: float) -> np.ndarray:
        """P(H > s·J) for a fading gain H among the top N of K. As P(H > x) = Re Σ w·e^(−a·x), it is Re Σ w·L(a·s)."""
        wider = _all_sums(nodes, _TAPS)
        transform = self._part(self._turned_transform, wider) * np.exp(-_TURN * _exp(_STEP * wider + log_noise))
        size = 1 << len(wider).bit_length()
        weights = top_fading_weights(self._num_ues, subchannels)
        sums = np.fft.ifft(np.fft.fft(transform, size) * np.fft.fft(weights[::-1], size))
        return sums.real[:, len(_TAPS) - 1 : len(wider)]

    def _spared_by_own_cell(
        self, load: float, nodes: np.ndarray, places: np.ndarray, log_threshold: float
    ) -> np.ndarray:
        """The chance that no UE of the same cell blocks, with ``load`` of them on a mean subchannel.

        The n sharers are drawn without replacement. The mean of their product of m = 1/(1 + s·g) is taken as
        (mean of m^t)^(n/t), with the t that makes this exact for n = 1, for n = K − 1 and for one certain blocker.
        """
        gain_nodes, histograms = self._own_histograms
        sampled, candidates = self._own.shape[1], self._num_ues - 1
        log_spares = -np.logaddexp(0, _STEP * _all_sums(gain_nodes, nodes))

        def spared(sharers: int) -> np.ndarray:
            if not sharers:
                return np.ones_like(places)
            t = 1e-6
            if sharers < candidates:
                t = sharers * math.log1p(-1 / candidates) / math.log1p(-sharers / candidates)
            by_all = _interpolate(histograms @ _by_pair(-np.expm1(t * log_spares), len(nodes)), places)
            by_itself = -np.expm1(-t * np.logaddexp(0, log_threshold))
            blocks = np.clip((sampled * by_all - by_itself) / (sampled - 1), 0, 1)
            return (1 - blocks) ** (sharers / t)

        # Subchannels hold ⌊load⌋ UEs or one more, and a UE is likelier to be on a fuller one.
        fewer = math.floor(load)
        on_fuller = (load - fewer) * (fewer + 1) / load
        return (1 - on_fuller) * spared(fewer - 1) + (on_fuller * spared(fewer) if on_fuller else 0)

    @functools.cached_property
    def _own_histograms(self) -> tuple[np.ndarray, np.ndarray]:
        gain_nodes = _nodes_around(self._own)
        return gain_nodes, _histograms(self._own, gain_nodes)


def top_fading_weights(num_ues: int, num_chosen: int) -> np.ndarray:
    """Complex weights w for which Re Σ w·e^(−a·x) fits P(H > x) = E[min(N, Binomial(K, e^(−x)))]/N."""
    x, solver = _fit()
    above = np.exp(-x)
    up_to_n = num_ues * above * bdtr(num_chosen - 1, num_ues - 1, above) / num_chosen
    real, imaginary = np.split(solver @ (up_to_n + bdtrc(num_chosen, num_ues, above)), 2)
    return real + 1j * imaginary


@functools.cache
def _fit() -> tuple[np.ndarray, np.ndarray]:
    """The values of x to fit at, and the least-squares solver."""
    x = np.concatenate([np.linspace(0, 0.05, 20, endpoint=False), np.geomspace(0.05, 400, 400)])
    terms = np.exp(-np.outer(x, _TURN * np.exp(_STEP * _TAPS)))
    return x, np.linalg.pinv(np.hstack([terms.real, -terms.imag]), 1e-7)


def _place(gains: np.ndarray | float) -> np.ndarray:
    """Where gains lie on the grid."""
    return np.log(np.clip(gains, 1e-100, 1e100)) / _STEP


def _exp(exponents: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(exponents, 300))


def _nodes_around(gains: np.ndarray) -> np.ndarray:
    return np.arange(math.floor(_place(gains.min())) - 1, math.floor(_place(gains.max())) + 3)


def _all_sums(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Every sum of two runs of whole numbers, once."""
    return np.arange(first[0] + second[0], first[-1] + second[-1] + 1)


def _by_pair(values: np.ndarray, columns: int) -> np.ndarray:
    """The matrix whose entry (i, j) is ``values[i + j]``."""
    return np.lib.stride_tricks.sliding_window_view(values, columns).copy()


def _histograms(gains: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Each row's share of gains at each node, shape (rows, nodes). A gain is split between its two neighbours."""
    parts = []
    for rows in np.array_split(gains, min(len(gains), 1 + gains.size // _GAINS_AT_ONCE)):
        places = (_place(rows) - nodes[0] + len(nodes) * np.arange(len(rows))[:, None]).ravel()
        below, size = places.astype(int), len(rows) * len(nodes)
        upper = places - below
        parts.append(np.bincount(below, 1 - upper, size) + np.bincount(below + 1, upper, size))
    return np.concatenate(parts).reshape(len(gains), len(nodes)) / gains.shape[1]


def _interpolate(table: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Each row of ``table`` at the fractional indices in the same row of ``places``."""
    below = np.minimum(places.astype(int), table.shape[1] - 2)
    upper = places - below
    below += table.shape[1] * np.arange(len(table))[:, None]
    return (1 - upper) * table.take(below) + upper * table.take(below + 1)
