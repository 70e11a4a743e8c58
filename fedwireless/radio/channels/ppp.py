"""The multi-cell uplink of Yang, Liu, Quek and Poor, Section II-A, and options that go beyond it."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from fedwireless.core.errors import ConfigError
from fedwireless.core.fast_paths import fast_path
from fedwireless.core.geometry import NUM_NEIGHBOURS, Tessellation, far_field
from fedwireless.core.stateful import Fixed, saves
from fedwireless.radio.cell import Cell
from fedwireless.radio.channels import fading
from fedwireless.radio.channels.base import FREE_POWER, Conditions
from fedwireless.radio.channels.placed import PlacedChannel

_POINTS_AT_ONCE = 200_000


@dataclass(frozen=True)
class Layout(Fixed):
    """What one trial draws once. Gains are mean powers at the cell's AP, over the nominal transmit power.

    Attributes:
        ues: Positions of the cell's own UEs in metres, shape (K, 2).
        gains: Gains of the UEs of every cell, own cell first, shape (1 + NUM_NEIGHBOURS, K). They are 0 for
            any other cell that trains.
        far_field: Mean power from one UE in each of the remaining cells.
        power: The transmit power of the cell's own UEs, over the nominal one.
        training_gains: Gains of the UEs of all cells that train, and 0 for the cell's own.
    """

    cells: Tessellation
    ues: np.ndarray
    gains: np.ndarray
    far_field: float
    power: np.ndarray
    training_gains: np.ndarray


@saves("interferer_rng", "interference_rng", added=("neighbour_rng",), unsaved=("_static_gains_from_aps",))
@dataclass
class PoissonNetwork(PlacedChannel):
    """Poisson APs, UEs uniform in their Voronoi cells, path loss, fading and inter-cell interference."""

    def fit_cell(self, cell: Cell) -> Cell:
        if self.mobile and cell.training_cells > 1:
            raise ConfigError(
                f"channel.mobile moves the UEs of one cell while all others stay, and cells={cell.training_cells} "
                "needs every training UE in one place for all APs. Remove one of them."
            )
        return cell

    def idle_keys(self) -> dict[str, str]:
        return super().idle_keys() | {"power_dbm": FREE_POWER}

    def start(self) -> None:
        super().start()
        self.interferer_rng, self.interference_rng = self.streams("interferers"), self.streams("interference")
        if self.cell.training_cells > 1:  # Every cell draws the same map.
            shared = self.streams.of_cell(0)
            self.position_rng, self.shadow_rng = shared("layout"), shared("shadowing")
            self.neighbour_rng = self.streams("neighbours")
        self.layout = self._draw_layout()
        self._power = self.layout.power

    @fast_path()
    def draw(self, rounds: int) -> Conditions:
        gain = self.layout.gains[0]
        if self.mobile:
            ues, gain, self._power = self._place(self.layout.cells, np.zeros((rounds, self.cell.num_ues), int))
            self._latest = ues[-1], (gain / self._power)[-1]
        interference = self._all_interfere(rounds) if self.cell.everyone_transmits else self._some_interfere(rounds)
        return Conditions(gain * self.fading.draw(rounds), interference + self.cell.noise, gain * self.cell.antennas)

    def received_from(self, ues: np.ndarray) -> np.ndarray:
        return self.layout.training_gains.take(ues) * fading.independent(ues.shape, self.nakagami_m, self.neighbour_rng)

    def downlink_sinr(self, noise: float, rng: np.random.Generator) -> np.ndarray:
        """Every other AP interferes at the same power, and all links fade afresh."""
        gains = self._gains_from_aps(*self._latest, rng) if self.mobile else self._static_gains_from_aps
        powers = gains * fading.independent(gains.shape, self.nakagami_m, rng)
        return powers[0] / (powers[1:].sum(axis=0) + self._far_field(self.layout.cells, 1.0) + noise)

    @functools.cached_property
    def _static_gains_from_aps(self) -> np.ndarray:
        layout = self.layout
        return self._gains_from_aps(layout.ues, layout.gains[0] / layout.power, self.streams("downlink_shadowing"))

    def _gains_from_aps(self, ues: np.ndarray, own_gain: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Shape (1 + NUM_NEIGHBOURS, K). The link to its own AP has the shadowing of the uplink."""
        gains = cdist(self.layout.cells.aps[self._own_first], ues) ** -self.cell.path_loss_exponent
        if self.shadowing_db:
            gains *= 10 ** (self.shadowing_db / 10 * rng.standard_normal(gains.shape))
        gains[0] = own_gain
        return gains

    def _far_field(self, cells: Tessellation, mean_power: float) -> float:
        """From one transmitter in each cell beyond the neighbours."""
        mean_shadowing = np.exp((self.shadowing_db * np.log(10) / 10) ** 2 / 2)
        radius, offset = np.hypot(*cells.aps[[-1, self.cell.index]].T)
        rest = far_field(radius, self.cell.density, self.cell.path_loss_exponent, offset)
        return mean_power * mean_shadowing * rest

    def network(self) -> dict[str, np.ndarray]:
        return {"aps": self.layout.cells.aps, "borders": self.layout.cells.borders, "ues": self.layout.ues}

    def _draw_layout(self) -> Layout:
        cell = self.cell
        cells = Tessellation(cell.density, self.position_rng)
        gains = np.empty((NUM_NEIGHBOURS + 1, cell.num_ues))
        ues, gains[0], own_power = self._place(cells, np.zeros(cell.num_ues, int))
        mean_power = 0.0
        batches = min(NUM_NEIGHBOURS, 1 + gains.size // _POINTS_AT_ONCE)
        for batch in np.array_split(np.arange(1, NUM_NEIGHBOURS + 1), batches):
            positions, gains[batch], power = self._place(cells, np.repeat(batch[:, None], cell.num_ues, axis=1))
            mean_power += np.mean(power) * len(batch) / NUM_NEIGHBOURS
            if cell.index in batch:
                row = cell.index - batch[0]
                ues, own_power = positions[row].copy(), np.broadcast_to(power, gains[batch].shape)[row].copy()
        training_gains = gains[: cell.training_cells].copy()
        training_gains[cell.index] = 0
        gains[0], gains[1 : cell.training_cells] = gains[cell.index].copy(), 0
        return Layout(cells, ues, gains, self._far_field(cells, mean_power), own_power, training_gains.ravel())

    @property
    def _own_first(self) -> np.ndarray:
        return np.argsort(np.arange(NUM_NEIGHBOURS + 1) != self.cell.index, kind="stable")

    def _place(self, cells: Tessellation, owners: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A new UE in each of ``owners``: its position, its gain at the cell's AP, and its transmit power."""
        exponent = self.cell.path_loss_exponent
        offsets = cells.sample(owners, self.position_rng)
        positions = cells.aps[owners] + offsets
        to_ap = positions - cells.aps[self.cell.index]
        gains = np.hypot(to_ap[..., 0], to_ap[..., 1]) ** -exponent
        own_shadow = np.ones(1)
        if self.shadowing_db:
            shadows = self._shadows(self.shadowing_db, (*owners.shape, 2))
            own_shadow = shadows[..., 0]
            other_shadow = shadows[..., 1]
            if self.cell.index:  # The shared draw is that of the links to the first AP.
                other_shadow = 10 ** (self.shadowing_db / 10 * self.neighbour_rng.standard_normal(owners.shape))
            gains *= np.where(owners == self.cell.index, own_shadow, other_shadow)
        power = np.ones(1)
        if self.power_control:
            loss = (np.hypot(offsets[..., 0], offsets[..., 1]) / self.reference_distance) ** exponent / own_shadow
            power = self._controlled_power(loss)
        return positions, power * gains, power

    def _some_interfere(self, rounds: int) -> np.ndarray:
        """On each subchannel, one UE of every other cell for each layer, chosen afresh."""
        ues, layers = self.cell.num_ues, self.cell.layers
        chosen = self.interferer_rng.integers(ues, size=(rounds, self.cell.num_subchannels, NUM_NEIGHBOURS))
        chosen += ues * np.arange(1, NUM_NEIGHBOURS + 1)
        if layers > 1:  # UEs are placed independently, so those that follow the chosen one are as random as any.
            places = chosen % ues
            following = [np.where(places + step < ues, chosen + step, chosen + step - ues) for step in range(layers)]
            chosen = np.concatenate(following, axis=-1)
        powers = fading.independent(chosen.shape, self.nakagami_m, self.interference_rng)
        powers *= self.layout.gains.take(chosen)
        return powers.sum(axis=-1) + layers * self.layout.far_field

    def _all_interfere(self, rounds: int) -> np.ndarray:
        """Every UE of every other cell, dealt evenly and afresh over the subchannels."""
        ues, subchannels = self.cell.num_ues, self.cell.num_subchannels
        interference = np.empty((rounds, subchannels))
        for row in interference:
            gains = self.interferer_rng.permuted(self.layout.gains[1:], axis=1)
            first = self.interferer_rng.integers(subchannels, size=(NUM_NEIGHBOURS, 1))
            gains *= fading.independent(gains.shape, self.nakagami_m, self.interference_rng)
            row[:] = np.bincount(((first + np.arange(ues)) % subchannels).ravel(), gains.ravel(), subchannels)
        return interference + self.layout.far_field * ues / subchannels
