"""The multi-cell uplink of Yang, Liu, Quek and Poor, Section II-A, and options that go beyond it."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from fedwireless.core.errors import ConfigError
from fedwireless.core.fast_paths import fast_path
from fedwireless.core.geometry import NUM_NEIGHBOURS, Tessellation, far_field
from fedwireless.core.state import Fixed, saves
from fedwireless.radio.cell import Cell
from fedwireless.radio.channels import small_scale
from fedwireless.radio.channels.base import FREE_POWER, Conditions
from fedwireless.radio.channels.placed import PlacedChannel

_POINTS_AT_ONCE = 200_000  # The UEs of other cells are placed in batches of about this many, to bound the memory.


@dataclass(frozen=True)
class PoissonLayout(Fixed):
    """The positions of the APs and the UEs, which a trial draws once, and the mean powers that follow.

    A gain is the mean power that this cell's AP receives from a UE, relative to the nominal transmit power.

    Attributes:
        cells: The APs and their Voronoi cells.
        ues: The positions of this cell's UEs in metres, shape (K, 2).
        gains: The gains of the UEs of every simulated cell, shape (1 + NUM_NEIGHBOURS, K). The first row is this
            cell's. The rows of any other cells that train are 0, as their interference depends on whom they schedule.
        far_field: The mean power from all cells beyond the simulated ones, with one UE sending in each.
        power: The transmit power of this cell's UEs over the nominal one, shape (K,), or 1 without power control.
        training_gains: The gains of the UEs of all cells that train, shape (cells·K,). Those of this cell are 0.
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
    """Poisson APs, UEs uniform in their Voronoi cells, path loss, fading and inter-cell interference.

    The AP receives the power h·r^(−α) from a UE at the distance r, with the fading gain h. In each round, one random
    UE of every other cell interferes on each subchannel. The nearest ``NUM_NEIGHBOURS`` cells are simulated one by
    one, and all others add their mean power.
    """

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
        self.interferer_rng = self.streams("interferers")  # It picks the UEs that interfere.
        self.interference_rng = self.streams("interference")  # It draws their fading.
        if self.cell.training_cells > 1:
            # Every cell must draw the same map, so all take it from the streams of the first.
            shared_streams = self.streams.of_cell(0)
            self.position_rng = shared_streams("layout")
            self.shadow_rng = shared_streams("shadowing")
            self.neighbour_rng = self.streams("neighbours")
        self.layout = self._draw_layout()
        self._power = self.layout.power

    @fast_path()
    def draw(self, rounds: int) -> Conditions:
        """Draw the fading and the other cells' interferers, and new positions if the UEs are mobile.

        A default run may call it for many rounds at once; ``fast=false`` turns that off.
        """
        cell = self.cell
        gains = self.layout.gains[0]
        if self.mobile:
            positions, gains, self._power = self._place(self.layout.cells, np.zeros((rounds, cell.num_ues), int))
            # The downlink needs the last round's positions, and its gains without the UEs' power control.
            self._latest = positions[-1], (gains / self._power)[-1]
        if cell.everyone_transmits:
            interference = self._interference_from_all_ues(rounds)
        else:
            interference = self._interference_from_scheduled_ues(rounds)
        signal = gains * self.fading.draw(rounds)
        return Conditions(signal, interference + cell.noise, path_gain=gains * cell.antennas)

    def received_from(self, ues: np.ndarray) -> np.ndarray:
        gains = self.layout.training_gains.take(ues)
        return gains * small_scale.independent_gains(ues.shape, self.nakagami_m, self.neighbour_rng)

    def downlink_sinr(self, noise: float, rng: np.random.Generator) -> np.ndarray:
        """Each UE's SINR for the broadcast. Every other AP interferes at the same power, and all links fade afresh."""
        gains = self._gains_from_aps(*self._latest, rng) if self.mobile else self._static_gains_from_aps
        powers = gains * small_scale.independent_gains(gains.shape, self.nakagami_m, rng)
        interference = powers[1:].sum(axis=0) + self._far_field(self.layout.cells, mean_power=1.0)
        return powers[0] / (interference + noise)

    def network(self) -> dict[str, np.ndarray]:
        return {"aps": self.layout.cells.aps, "borders": self.layout.cells.borders, "ues": self.layout.ues}

    def _draw_layout(self) -> PoissonLayout:
        """Draw the APs, and K UEs in each of the simulated cells."""
        cell = self.cell
        cells = Tessellation(cell.density, self.position_rng)
        gains = np.empty((NUM_NEIGHBOURS + 1, cell.num_ues))

        # Cell 0 is the one at the origin. If this is another cell, the loop below replaces ues and ue_power.
        ues, gains[0], ue_power = self._place(cells, np.zeros(cell.num_ues, int))
        mean_power = 0.0  # The mean transmit power of the neighbours' UEs, which the far field is given too.
        num_batches = min(NUM_NEIGHBOURS, 1 + gains.size // _POINTS_AT_ONCE)
        for batch in np.array_split(np.arange(1, NUM_NEIGHBOURS + 1), num_batches):
            home_cells = np.repeat(batch[:, None], cell.num_ues, axis=1)
            positions, gains[batch], power = self._place(cells, home_cells)
            mean_power += np.mean(power) * len(batch) / NUM_NEIGHBOURS
            if cell.index in batch:
                row = cell.index - batch[0]
                ues = positions[row].copy()
                ue_power = np.broadcast_to(power, home_cells.shape)[row].copy()

        # The other cells that train interfere through received_from, so their gains move to an array of their own.
        training_gains = gains[: cell.training_cells].copy()
        training_gains[cell.index] = 0
        gains[0] = gains[cell.index]
        gains[1 : cell.training_cells] = 0
        return PoissonLayout(
            cells=cells,
            ues=ues,
            gains=gains,
            far_field=self._far_field(cells, mean_power),
            power=ue_power,
            training_gains=training_gains.ravel(),
        )

    def _place(self, cells: Tessellation, home_cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Place a new UE uniformly in each cell that ``home_cells`` lists, as an array of indices of any shape.

        Returns:
            Each UE's position, its gain at this cell's AP, and its transmit power over the nominal one.
        """
        exponent = self.cell.path_loss_exponent
        from_home_ap = cells.sample(home_cells, self.position_rng)
        positions = cells.aps[home_cells] + from_home_ap
        from_this_ap = positions - cells.aps[self.cell.index]
        gains = np.hypot(from_this_ap[..., 0], from_this_ap[..., 1]) ** -exponent

        # A UE of another cell has one shadowing towards its home AP, and another towards this AP.
        shadow_to_home_ap = np.ones(1)
        if self.shadowing_db:
            shadows = self._shadows(self.shadowing_db, (*home_cells.shape, 2))
            shadow_to_home_ap = shadows[..., 0]
            shadow_to_this_ap = shadows[..., 1]
            if self.cell.index != 0:  # The draw that all cells share is that of the links to the AP of cell 0.
                normals = self.neighbour_rng.standard_normal(home_cells.shape)
                shadow_to_this_ap = 10 ** (self.shadowing_db / 10 * normals)
            gains *= np.where(home_cells == self.cell.index, shadow_to_home_ap, shadow_to_this_ap)

        # Power control makes up for the loss towards the home AP.
        power = np.ones(1)
        if self.power_control:
            distance_to_home_ap = np.hypot(from_home_ap[..., 0], from_home_ap[..., 1])
            relative_loss = (distance_to_home_ap / self.reference_distance) ** exponent / shadow_to_home_ap
            power = self._controlled_power(relative_loss)
        return positions, power * gains, power

    def _far_field(self, cells: Tessellation, mean_power: float) -> float:
        """The mean power at this AP from one transmitter of ``mean_power`` in each cell beyond the simulated ones."""
        mean_shadowing = np.exp((self.shadowing_db * np.log(10) / 10) ** 2 / 2)
        radius = np.hypot(*cells.aps[-1])  # The simulated APs are sorted by their distance from the origin.
        offset = np.hypot(*cells.aps[self.cell.index])
        at_unit_power = far_field(radius, self.cell.density, self.cell.path_loss_exponent, offset)
        return mean_power * mean_shadowing * at_unit_power

    def _interference_from_scheduled_ues(self, rounds: int) -> np.ndarray:
        """The interference on each subchannel, shape (rounds, N), if every other cell puts L random UEs on it."""
        num_ues = self.cell.num_ues
        layers = self.cell.layers
        first_ues = self.interferer_rng.integers(num_ues, size=(rounds, self.cell.num_subchannels, NUM_NEIGHBOURS))
        # These index the flattened gains, in which UE k of cell m has the place m·K + k.
        interferers = first_ues + num_ues * np.arange(1, NUM_NEIGHBOURS + 1)
        if layers > 1:
            # The further layers take the UEs that follow in cyclic order. UEs are placed independently, so those are
            # as random as any.
            by_layer = []
            for layer in range(layers):
                is_in_range = first_ues + layer < num_ues
                by_layer.append(np.where(is_in_range, interferers + layer, interferers + layer - num_ues))
            interferers = np.concatenate(by_layer, axis=-1)
        powers = small_scale.independent_gains(interferers.shape, self.nakagami_m, self.interference_rng)
        powers *= self.layout.gains.take(interferers)
        return powers.sum(axis=-1) + layers * self.layout.far_field

    def _interference_from_all_ues(self, rounds: int) -> np.ndarray:
        """The interference on each subchannel, shape (rounds, N), if all K UEs of every other cell transmit."""
        num_ues = self.cell.num_ues
        num_subchannels = self.cell.num_subchannels
        interference = np.empty((rounds, num_subchannels))
        for round in range(rounds):
            # Each cell shuffles its UEs, and deals them evenly over the subchannels, beginning at a random one.
            powers = self.interferer_rng.permuted(self.layout.gains[1:], axis=1)
            first_subchannel = self.interferer_rng.integers(num_subchannels, size=(NUM_NEIGHBOURS, 1))
            subchannels = (first_subchannel + np.arange(num_ues)) % num_subchannels
            powers *= small_scale.independent_gains(powers.shape, self.nakagami_m, self.interference_rng)
            interference[round] = np.bincount(subchannels.ravel(), weights=powers.ravel(), minlength=num_subchannels)
        return interference + self.layout.far_field * num_ues / num_subchannels

    @functools.cached_property
    def _static_gains_from_aps(self) -> np.ndarray:
        """The result of :meth:`_gains_from_aps` for UEs that do not move, whose shadowing is drawn only once."""
        layout = self.layout
        return self._gains_from_aps(layout.ues, layout.gains[0] / layout.power, self.streams("downlink_shadowing"))

    def _gains_from_aps(self, positions: np.ndarray, home_gains: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The mean gain from every simulated AP to each UE, shape (1 + NUM_NEIGHBOURS, K), with this cell's AP first.

        Args:
            positions: The UEs' positions, shape (K, 2).
            home_gains: Their gains from this cell's AP, which have the shadowing of the uplink, shape (K,).
            rng: The generator for the shadowing from the other APs.
        """
        other_aps = np.delete(np.arange(NUM_NEIGHBOURS + 1), self.cell.index)
        aps = self.layout.cells.aps[np.append(self.cell.index, other_aps)]
        gains = cdist(aps, positions) ** -self.cell.path_loss_exponent
        if self.shadowing_db:
            gains *= 10 ** (self.shadowing_db / 10 * rng.standard_normal(gains.shape))
        gains[0] = home_gains
        return gains
