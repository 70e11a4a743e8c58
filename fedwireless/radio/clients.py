"""What a policy can ask of the clients, and what the asking costs."""

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from fedwireless.core.errors import ConfigError, PluginError
from fedwireless.core.stateful import Fixed
from fedwireless.core.workload import Workload
from fedwireless.radio.meter import Meter
from fedwireless.radio.uplink import Uplink, power_ratio

if TYPE_CHECKING:
    from fedwireless.radio.policy import View


class Learners(Protocol):
    """All that the radio knows of learning."""

    @property
    def sizes(self) -> np.ndarray: ...

    def workload(self, round: int) -> Workload: ...

    def losses(self, ues: np.ndarray, rms: bool) -> np.ndarray: ...

    def update_norms(self, ues: np.ndarray) -> np.ndarray: ...


class Clients(Fixed):
    """A policy's ``self.clients``. Everything is computed when it is asked for.

    In ``select``, a report costs the UEs time and energy. In ``observe``, those that were decoded answer for free:
    their figures came with their uploads.
    """

    def __init__(self, policy: str, learners: Learners | None, meter: Meter, uplink: Uplink) -> None:
        self._policy, self._known, self._meter, self._uplink = policy, learners, meter, uplink
        self._measured: np.ndarray | None = None
        self._heard: np.ndarray | None = None

    @property
    def sizes(self) -> np.ndarray:
        """n_k, the samples of each UE, shape (K,)."""
        return self._learners.sizes.copy()

    @property
    def deadline(self) -> float | None:
        """The seconds that a scheduled UE has to compute and send, or None."""
        return self._uplink.deadline

    def losses(self, ues: ArrayLike, rms: bool = False) -> np.ndarray:
        """The mean loss of the broadcast model on the samples of each of ``ues``; or the root of the mean square."""
        asked = self._asked(ues, "loss", self._learners.sizes)
        return _finite(self._learners.losses(asked, rms)) if len(asked) else np.zeros(0)

    def update_norms(self, ues: ArrayLike) -> np.ndarray:
        """The length of the update of each of ``ues``. They train for it, and need not train again in this round."""
        asked = self._asked(ues, "update", self._meter.workload.samples)
        return _finite(self._learners.update_norms(asked)) if len(asked) else np.zeros(0)

    def seconds(self, view: "View", share: float | None = None) -> np.ndarray:
        """Each UE's expected time to compute and send, shape (K,). It is infinite at a zero rate.

        It takes the median interference of the last round, and does not count on any report.

        Args:
            share: Of the spectrum, where the uplink can divide it. By default one subchannel.
        """
        everyone = np.arange(len(self._learners.sizes))
        assert self._measured is not None
        sinr = power_ratio(view.signal, np.median(self._measured))
        share = 1 / self._uplink.cell.num_subchannels if share is None else share
        return self._meter.training_seconds(everyone) + self._uplink.airtime(sinr, self._meter.workload.bits, share)

    def before_select(self, measured: np.ndarray) -> None:
        self._measured, self._heard = measured, None

    def before_observe(self, heard: np.ndarray) -> None:
        self._heard = heard

    @property
    def _learners(self) -> Learners:
        if self._known is None:
            raise ConfigError(
                f"Policy {self._policy} asks about the clients, and make_radio has none: it simulates the radio alone. "
                "Use fedwireless.run, or a policy that needs only the channel."
            )
        return self._known

    def _asked(self, ues: Any, kind: str, samples: np.ndarray) -> np.ndarray:
        asked, count = np.asarray(sorted(ues) if isinstance(ues, set) else ues), len(self._learners.sizes)
        if asked.ndim != 1 or (
            asked.size and (asked.dtype.kind not in "iu" or asked.min() < 0 or asked.max() >= count)
        ):
            raise PluginError(f"Policy {self._policy} must ask for reports with a list of UEs from 0 to {count - 1}.")
        asked = asked.astype(np.int64)
        if self._heard is None:
            self._meter.report(kind, asked, samples[asked])
        elif not np.isin(asked, self._heard).all():
            raise PluginError(
                f"Policy {self._policy} asked in observe about a UE that was not decoded. Ask for its report in select."
            )
        return asked


def _finite(figures: np.ndarray) -> np.ndarray:
    """A model that has diverged gives huge figures and never NaN, so the run goes on to say that it diverged."""
    huge = 1e100
    return np.minimum(np.nan_to_num(np.asarray(figures, float), nan=huge), huge)
