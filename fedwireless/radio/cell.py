"""The radio's config keys, and the description of a cell that is computed from them."""

import math
import sys
from dataclasses import dataclass, replace

from fedwireless.core import spectrum
from fedwireless.core.defaults import DEFAULTS
from fedwireless.core.errors import ConfigError
from fedwireless.core.options import option
from fedwireless.core.state import Fixed

MAX_UES = 1_000_000


@dataclass(frozen=True)
class Cell(Fixed):
    """The constants of one cell, which policies, channels, uplinks and downlinks have as ``self.cell``.

    Every field is a single value. The threshold and the noise are those that apply in this run: the keys ``theta`` and
    ``noise`` have already been scaled for the number of subchannels and for the size of an upload.

    Attributes:
        num_ues: K, the number of UEs in the cell.
        num_subchannels: N, the number of subchannels. It is 1 under a policy that uses the whole band.
        threshold: The SINR that an upload must exceed to be decoded, as a linear ratio.
        noise: σ²/P_ut, the noise power on one subchannel over a UE's nominal transmit power, as a linear ratio.
        path_loss_exponent: α. The mean received power falls with the distance r as r^(−α).
        density: λ, the number of APs per m².
        everyone_transmits: Whether all K UEs of every cell transmit in each round, and so share the subchannels.
        bandwidth: W, the width of the whole spectrum, in Hz.
        watts: P_ut, a UE's nominal transmit power, in watts.
        sharers_interfere: Whether UEs of this cell that share a subchannel interfere with one another.
        is_lossless: Whether the channel delivers every upload, whatever the uplink.
        layers: L, the number of UEs on each subchannel, in every cell.
        antennas: M, the number of antennas at the AP.
        training_cells: The number of cells that train a model, which is the key ``cells``.
        index: Which of those cells this is, from 0.
        reference_subchannels: N_ref, the number of subchannels for which the config gives the threshold and the noise.
    """

    num_ues: int
    num_subchannels: int
    threshold: float
    noise: float
    path_loss_exponent: float
    density: float
    everyone_transmits: bool = False
    bandwidth: float = 1.0
    watts: float = 1.0
    sharers_interfere: bool = True
    is_lossless: bool = False
    layers: int = 1
    antennas: int = 1
    training_cells: int = 1
    index: int = 0
    reference_subchannels: int | None = None

    @property
    def subchannel_bandwidth(self) -> float:
        """The width W/N of one subchannel, in Hz."""
        return self.bandwidth / self.num_subchannels

    @property
    def threshold_rate(self) -> float:
        """The rate (W/N)·log₂(1 + threshold) of one subchannel at the threshold, in bit/s."""
        return self.subchannel_bandwidth * math.log1p(self.threshold) / math.log(2)

    @property
    def slots(self) -> int:
        """The most UEs that may transmit in one round, which is N·L, or K if everyone transmits."""
        return self.num_ues if self.everyone_transmits else self.num_subchannels * self.layers

    def candidates(self, key: str, count: int | None) -> int:
        """The number of candidates that a policy considers in each round, checked against the size of the cell.

        Args:
            key: The config key that gave ``count``, such as ``"policy.candidates"``. An error names it.
            count: The number that the user asked for. None means twice the slots, or K if that is less.

        Raises:
            ConfigError: If ``count`` is less than the slots or more than K.
        """
        if count and not self.slots <= count <= self.num_ues:
            raise ConfigError(f"{key}={count} must be from the {self.slots} UEs of a round to K={self.num_ues}.")
        return count or min(2 * self.slots, self.num_ues)

    def with_layers(self, layers: int) -> "Cell":
        """A copy of the cell with ``layers`` UEs on each subchannel.

        Raises:
            ConfigError: If the cell has too few UEs to fill all the layers.
        """
        needed = self.num_subchannels * layers
        if needed > self.num_ues:
            raise ConfigError(
                f"N={self.num_subchannels} subchannels with uplink.layers={layers} need {needed} "
                f"UEs in each round, and K={self.num_ues}. Lower N or uplink.layers, or raise K."
            )
        return replace(self, layers=layers)


@dataclass(frozen=True)
class RadioSettings:
    """The top-level config keys that the radio reads."""

    K: int = option(DEFAULTS["K"], "UEs in each cell.", at_least=1, at_most=MAX_UES)
    N: int = option(DEFAULTS["N"], "Subchannels, at most K.", at_least=1, at_most=MAX_UES)
    theta: float = option(DEFAULTS["theta"], "SINR threshold for decoding, in dB.", at_least=-300, at_most=300)
    alpha: float = option(DEFAULTS["alpha"], "Path loss exponent; interference is infinite at 2.", above=2, at_most=10)
    density: float = option(DEFAULTS["density"], "APs per square metre.", at_least=1e-12, at_most=1)
    noise: float = option(
        DEFAULTS["noise"], "Noise power over transmit power, linear; path gain is 1 at 1 m.", at_least=0
    )
    N_ref: int | None = option(
        DEFAULTS["N_ref"], "Subchannels for which theta and noise are given; null means N.", at_least=1, at_most=MAX_UES
    )
    bandwidth: float = option(
        DEFAULTS["bandwidth"], "Hz of each of the N_ref subchannels.", at_least=1e-3, at_most=10**15
    )
    power_dbm: float = option(DEFAULTS["power_dbm"], "A UE's transmit power, in dBm.", at_least=-100, at_most=100)
    seed: int = option(DEFAULTS["seed"], "Seed of every random stream.", at_least=0)

    def __post_init__(self) -> None:
        if self.N > self.K:
            raise ConfigError(f"N={self.N} is more than K={self.K}: N must be from 1 to K. Lower N or raise K.")

    def cell(self, num_subchannels: int, payload: float, everyone_transmits: bool, keeps_theta: bool) -> Cell:
        """Build the cell, with ``theta`` and ``noise`` scaled from N_ref subchannels and a full-precision upload.

        The threshold becomes (1 + θ)^(ρ·N/N_ref) − 1, so that an upload takes the same time. The noise is multiplied
        by N_ref/N, as it grows with the width of a subchannel.

        Args:
            num_subchannels: N, the subchannels that the policy uses.
            payload: ρ, the size of an upload as a fraction of a full-precision update.
            everyone_transmits: Whether all K UEs transmit in each round.
            keeps_theta: If true, the threshold is θ as given.
        """
        reference_subchannels = self.N_ref or self.N
        subchannel_ratio = num_subchannels / reference_subchannels
        if keeps_theta:
            threshold = spectrum.threshold(self.theta)
        else:
            threshold = spectrum.threshold(self.theta, subchannel_ratio, payload)
        return Cell(
            num_ues=self.K,
            num_subchannels=num_subchannels,
            threshold=min(float(threshold), sys.float_info.max),  # The scaling can overflow to infinity.
            noise=self.noise / subchannel_ratio,
            path_loss_exponent=self.alpha,
            density=self.density,
            everyone_transmits=everyone_transmits,
            bandwidth=reference_subchannels * self.bandwidth,
            watts=10 ** (self.power_dbm / 10 - 3),
            reference_subchannels=reference_subchannels,
        )
