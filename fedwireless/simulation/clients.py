"""What a policy can ask of the clients, and what the asking costs."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fedwireless.core.errors import PluginError
from fedwireless.core.stateful import Fixed
from fedwireless.devices.bills import Effort, Reports
from fedwireless.radio.air_interface import AirInterface
from fedwireless.radio.policies.base import View
from fedwireless.radio.uplinks.base import power_ratio
from fedwireless.simulation.learning_side import Learning


class Clients(Fixed):
    """A policy's ``self.clients``. Everything is computed when it is asked for.

    In ``select``, a report costs the UEs time and energy. In ``observe``, those that were decoded answer for free:
    their figures came with their uploads.
    """

    def __init__(self, policy: str, learner: Learning, radio: AirInterface, effort: Effort) -> None:
        self._policy, self._learner, self._radio = policy, learner, radio
        self._effort = effort
        self._reports: dict[str, np.ndarray] = {}
        self._heard: np.ndarray | None = None

    @property
    def sizes(self) -> np.ndarray:
        """n_k, the samples of each UE, shape (K,)."""
        return self._learner.sizes.copy()

    @property
    def deadline(self) -> float | None:
        """The seconds that a scheduled UE has to compute and send, or None."""
        return self._radio.uplink.deadline

    def losses(self, ues: ArrayLike, rms: bool = False) -> np.ndarray:
        """The mean loss of the broadcast model on the samples of each of ``ues``; or the root of the mean square."""
        asked = self._asked(ues, "loss", self._learner.sizes)
        return _finite(self._learner.losses(asked, rms)) if len(asked) else np.zeros(0)

    def update_norms(self, ues: ArrayLike) -> np.ndarray:
        """The length of the update of each of ``ues``. They train for it, and need not train again in this round."""
        asked = self._asked(ues, "update", self._effort.workload.samples)
        return _finite(self._learner.update_norms(asked)) if len(asked) else np.zeros(0)

    def seconds(self, view: View, share: float | None = None) -> np.ndarray:
        """Each UE's expected time to compute and send, shape (K,). It is infinite at a zero rate.

        It takes the median interference of the last round, and does not count on any report.

        Args:
            share: Of the spectrum, where the uplink can divide it. By default one subchannel.
        """
        radio, computing = self._radio, self._effort.seconds[: len(self._learner.sizes)]
        assert radio.measured is not None
        sinr = power_ratio(view.signal, np.median(radio.measured))
        share = 1 / radio.cell.num_subchannels if share is None else share
        return computing + radio.uplink.airtime(sinr, self._effort.workload.bits, share)

    # The engine calls the next three.

    def expect(self, effort: Effort) -> None:
        """The work of the round that opens."""
        self._effort = effort

    def take_reports(self) -> Reports:
        """Those that are yet to be paid for. A UE makes each kind once in a round."""
        reports, self._reports = self._reports, {}
        return reports

    def answer_for_free(self, heard: np.ndarray | None) -> None:
        """Only ``heard`` answer, until it is called with None."""
        self._heard = heard

    def _asked(self, ues: Any, kind: str, samples: np.ndarray) -> np.ndarray:
        asked, count = np.asarray(sorted(ues) if isinstance(ues, set) else ues), len(self._learner.sizes)
        if asked.ndim != 1 or (
            asked.size and (asked.dtype.kind not in "iu" or asked.min() < 0 or asked.max() >= count)
        ):
            raise PluginError(f"Policy {self._policy} must ask for reports with a list of UEs from 0 to {count - 1}.")
        asked = asked.astype(np.int64)
        if self._heard is None:
            self._reports.setdefault(kind, np.zeros(count))[asked] = samples[asked]
        elif not np.isin(asked, self._heard).all():
            raise PluginError(
                f"Policy {self._policy} asked in observe about a UE that was not decoded. Ask for its report in select."
            )
        return asked


def _finite(figures: np.ndarray) -> np.ndarray:
    """A model that has diverged gives huge figures and never NaN, so the run goes on to say that it diverged."""
    huge = 1e100
    return np.minimum(np.nan_to_num(np.asarray(figures, float), nan=huge), huge)
