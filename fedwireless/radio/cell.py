"""The radio's settings, and the cell that follows from them."""

import math
import sys
from dataclasses import dataclass, replace

from fedwireless.core import spectrum
from fedwireless.core.defaults import DEFAULTS
from fedwireless.core.errors import ConfigError
from fedwireless.core.options import option
from fedwireless.core.stateful import Fixed

MAX_UES = 1_000_000


@dataclass(frozen=True)
class Cell(Fixed):
    """What policies and channels know of the cell, with the spectrum rule already applied.

    Attributes:
        num_ues: K.
        num_subchannels: N; 1 under one-shot communication.
        threshold: The SINR that an upload must exceed, as a linear ratio.
        noise: Noise on one subchannel over the transmit power, σ²/P_ut.
        path_loss_exponent: α.
        density: λ, APs per m².
        everyone_transmits: Whether all K UEs of every cell share the subchannels.
        bandwidth: W, the whole spectrum in Hz.
        watts: A UE's nominal transmit power.
        sharers_interfere: Whether UEs of this cell that share a subchannel interfere with one another.
        is_lossless: Whether the channel delivers everything, whatever the uplink.
        layers: L, the UEs on each subchannel in every cell.
        antennas: M, the AP's antennas.
        training_cells, index: How many cells train, and which of them this is.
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

    @property
    def subchannel_bandwidth(self) -> float:
        """W/N, in Hz."""
        return self.bandwidth / self.num_subchannels

    @property
    def threshold_rate(self) -> float:
        """(W/N)·log₂(1 + threshold), in bits a second."""
        return self.subchannel_bandwidth * math.log1p(self.threshold) / math.log(2)

    @property
    def slots(self) -> int:
        """The most UEs that transmit in one round."""
        return self.num_ues if self.everyone_transmits else self.num_subchannels * self.layers

    def candidates(self, key: str, count: int | None) -> int:
        """How many UEs a policy considers in a round: the ``count`` of its option ``key``, or else twice the slots."""
        if count and not self.slots <= count <= self.num_ues:
            raise ConfigError(f"{key}={count} must be from the {self.slots} UEs of a round to K={self.num_ues}.")
        return count or min(2 * self.slots, self.num_ues)

    def with_layers(self, layers: int) -> "Cell":
        """With that many UEs on each subchannel, or an error that says why not."""
        if (needed := self.num_subchannels * layers) > self.num_ues:
            raise ConfigError(
                f"N={self.num_subchannels} subchannels with uplink.layers={layers} need {needed} "
                f"UEs in each round, and K={self.num_ues}. Lower N or uplink.layers, or raise K."
            )
        return replace(self, layers=layers)


@dataclass(frozen=True)
class RadioSettings:
    """The top-level keys that the radio reads."""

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
        """The cell in which ``num_subchannels`` carry uploads of a fraction ``payload`` of the bits."""
        share = num_subchannels / (self.N_ref or self.N)
        scaled = spectrum.threshold(self.theta) if keeps_theta else spectrum.threshold(self.theta, share, payload)
        threshold = min(float(scaled), sys.float_info.max)
        return Cell(
            self.K,
            num_subchannels,
            threshold,
            self.noise / share,
            self.alpha,
            self.density,
            everyone_transmits,
            bandwidth=(self.N_ref or self.N) * self.bandwidth,
            watts=10 ** (self.power_dbm / 10 - 3),
        )
