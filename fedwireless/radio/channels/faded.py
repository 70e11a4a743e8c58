"""The options of fading that the built-in channels share, and which of them go together."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fedwireless.core.components import is_built_in
from fedwireless.core.errors import ConfigError, PluginError
from fedwireless.core.hooks import hook
from fedwireless.core.needs import Feature, Need
from fedwireless.core.options import option, options_of
from fedwireless.core.state import saves
from fedwireless.radio.channels.base import Channel, Conditions
from fedwireless.radio.channels.estimation import EstimationKeys
from fedwireless.radio.channels.small_scale import ArrayFading, Fading, RicianFading
from fedwireless.radio.policies.grant import Grant


@saves("fading")
@dataclass(kw_only=True)
class FadedChannel(EstimationKeys, Channel):
    """Base class of the built-in channels with Nakagami fading, of which Rayleigh fading is the default case.

    Attributes:
        fading: Draws the power gains of the cell's own UEs.
    """

    nakagami_m: float = option(1.0, "Nakagami fading parameter; 1 is Rayleigh fading.", at_least=0.5)
    correlation: float = option(0.0, "Correlation of a UE's fading from round to round.", at_least=0, at_most=1)

    sums_antennas = True

    def __post_init__(self) -> None:
        if self.csi_error and self.nakagami_m != 1:
            raise ConfigError(
                f"channel.csi_error is the error of an estimate of Rayleigh fading, and channel.nakagami_m="
                f"{self.nakagami_m:g} is not that. Remove one of them."
            )

    def start(self) -> None:
        self.fading = self._new_fading(self.cell.num_ues, self.rng)

    def _new_fading(self, links: int, rng: np.random.Generator) -> Fading | ArrayFading | RicianFading:
        """The fading of so many independent ``links`` to the AP."""
        if self.cell.antennas == 1:
            return Fading(links, self.nakagami_m, self.correlation, rng)
        return ArrayFading(links, self.nakagami_m, self.correlation, rng, self.cell.antennas)


@dataclass(kw_only=True)
class IsolatedChannel(FadedChannel):
    """Base class of the built-in channels that no other cell disturbs. Their fading may be Rician, and selective.

    Selective fading is independent between the subchannels. ``state["subchannels"]`` then has each UE's power on each,
    shape (K, N), and the signal is their mean.
    """

    rician_k_db: float | None = option(
        None, "Rician factor: direct over scattered power, in dB; null is no direct path.", at_least=-100, at_most=100
    )
    selective: bool = option(False, "Draw a UE's fading afresh for each subchannel.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._rician_factor is not None and self.nakagami_m != 1:
            raise ConfigError(
                f"channel.rician_k_db and channel.nakagami_m={self.nakagami_m:g} are two different laws for the same "
                "fading. Remove one of them."
            )
        if self._rician_factor is not None and self.csi_error:
            raise ConfigError(
                "channel.csi_error is the error of an estimate of Rayleigh fading, and channel.rician_k_db makes the "
                "fading Rician. Remove one of them."
            )
        if self._is_selective and self.csi_error:
            raise ConfigError(
                "channel.csi_error gives the AP one estimate for each UE, and channel.selective needs one for each "
                "subchannel. Remove one of them."
            )

    def declare_needs(self) -> Iterator[Need]:
        if self._is_selective:
            reason = "fades on each subchannel by itself under channel.selective"
            yield Need(Feature.SUBCHANNELS, reason, "Use uplink=threshold, or remove channel.selective.")
            yield Need(Feature.KEPT_SUBCHANNELS, reason, "Use uplink.pairing=policy, or remove channel.selective.")
            yield Need(Feature.SEPARATE_SUBCHANNELS, reason, "Use another policy, or remove channel.selective.")
        if self._rician_factor is not None:
            fix = "Use one antenna, or uplink=mimo with one layer, or remove channel.rician_k_db."
            yield Need(Feature.ANY_DIRECTIONS, "has a direct path under channel.rician_k_db", fix)

    def start(self) -> None:
        if self._is_selective:  # Each pair of a UE and a subchannel is a link.
            links = self.cell.num_ues * self.cell.num_subchannels
            self.fading = self._new_fading(links, self.streams("subchannel_fading"))
        else:
            super().start()

    def respond(self, conditions: Conditions, grant: Grant) -> np.ndarray:
        """Each UE's power on its subchannel: the one that was granted, or else j mod N for the j-th UE."""
        if not self._is_selective:
            return conditions.signal[grant.ues]
        if not is_built_in(type(self).draw):
            self._check_subchannels_were_kept(conditions)
        subchannels = grant.subchannel
        if subchannels is None:
            subchannels = np.arange(len(grant.ues)) % self.cell.num_subchannels
        return conditions.state["subchannels"][grant.ues, subchannels]

    @property
    def _responds(self) -> bool:
        return self._is_selective or hook(self, IsolatedChannel, "respond") is not None

    def _new_fading(self, links: int, rng: np.random.Generator) -> Fading | ArrayFading | RicianFading:
        if self._rician_factor is None:
            return super()._new_fading(links, rng)
        return RicianFading(links, self._rician_factor, self.correlation, self.cell.antennas, self.streams)

    def _faded_conditions(self, gains: np.ndarray, rounds: int) -> Conditions:
        """Draw the next ``rounds`` for UEs with the mean powers ``gains`` on one antenna, shape (K,) or (rounds, K)."""
        cell = self.cell
        noise = np.full((rounds, cell.num_subchannels), cell.noise)
        path_gain = gains * cell.antennas
        fading = self.fading.draw(rounds)
        if not self._is_selective:
            return Conditions(gains * fading, noise, path_gain)
        powers = gains[..., None] * fading.reshape(rounds, cell.num_ues, cell.num_subchannels)
        return Conditions(powers.mean(axis=-1), noise, path_gain, state={"subchannels": powers})

    def _check_subchannels_were_kept(self, conditions: Conditions) -> None:
        """Refuse a subclass whose ``draw`` changes only the signal, as that would not reach the uploads."""
        powers = conditions.state.get("subchannels")
        if powers is None or not np.allclose(powers.mean(axis=-1), conditions.signal, atol=0):
            raise PluginError(
                f"Under channel.selective, Channel {type(self).__name__} must draw state['subchannels'] of shape "
                "(rounds, K, N), and their mean as the signal. Change both alike, or remove channel.selective."
            )

    @property
    def _is_selective(self) -> bool:
        return bool(self._option("selective"))

    @property
    def _rician_factor(self) -> float | None:
        """``rician_k_db`` as a linear ratio, or None."""
        factor_db = self._option("rician_k_db")
        return None if factor_db is None else 10 ** (factor_db / 10)

    def _option(self, name: str) -> Any:
        """The value of an option of this class, or its default if a subclass has given the name another meaning.

        A subclass of ``cell`` from before these options may declare such a name, and draw that fading by itself.
        """
        subclass = type(self)
        if not is_built_in(subclass):
            declarer = next(cls for cls in subclass.__mro__ if name in vars(cls))
            draws_by_itself = not (is_built_in(subclass.draw) and is_built_in(subclass.start))
            if draws_by_itself and not is_built_in(declarer):
                return options_of(IsolatedChannel)[name].default
        return getattr(self, name)
