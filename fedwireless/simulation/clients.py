"""What a policy can ask of the clients, and what the asking costs."""

import statistics
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fedwireless.core.errors import OrderError, PluginError
from fedwireless.core.stateful import Fixed
from fedwireless.devices.bills import Reports
from fedwireless.devices.fleet import Fleet
from fedwireless.radio.air_interface import AirInterface
from fedwireless.radio.policies.base import View
from fedwireless.radio.uplinks.base import power_ratio
from fedwireless.simulation.aggregations.base import Opening
from fedwireless.simulation.learning_side import Learning


class Clients(Fixed):
    """A policy's ``self.clients``. Everything is computed when it is asked for.

    In ``select``, a report costs the UEs time and energy. In ``observe``, those that were decoded answer for free:
    their figures came with their uploads. A UE that is not available gives 0.

    Args:
        is_always_open: Whether every UE can report between rounds too.
    """

    def __init__(self, policy: str, learner: Learning, radio: AirInterface, fleet: Fleet, is_always_open: bool) -> None:
        self._policy, self._learner, self._radio = policy, learner, radio
        self._fleet = fleet
        self._effort = fleet.processors.effort(learner.workload(0))
        self._between_rounds = np.ones(radio.cell.num_ues, bool) if is_always_open else None
        self._available = self._between_rounds
        self._label_counts: np.ndarray | None = None
        self.was_asked_in_vain = False
        self._reports: dict[str, np.ndarray] = {}
        self._heard: np.ndarray | None = None

    @property
    def sizes(self) -> np.ndarray:
        """n_k, the samples of each UE, shape (K,)."""
        return self._learner.sizes.copy()

    @property
    def joules(self) -> np.ndarray:
        """What each UE has spent so far, shape (K,)."""
        return self._fleet.ledger.joules_of_each

    @property
    def charge(self) -> np.ndarray:
        """The joules in each UE's battery, shape (K,). They are infinite without one."""
        return np.array(self._fleet.battery.charge, float)

    @property
    def label_counts(self) -> np.ndarray:
        """Each UE's samples of each class, shape (K, classes). It costs nothing."""
        if self._label_counts is None:
            self._label_counts = self._learner.label_counts()
        return self._label_counts.copy()

    @property
    def computing_seconds(self) -> np.ndarray:
        """What each UE's update takes at its full speed, shape (K,). It is 0 under ``aggregation=buffered``."""
        return self._effort.seconds.copy()

    @property
    def computing_joules(self) -> np.ndarray:
        """What that costs it, shape (K,)."""
        return self._effort.joules.copy()

    @property
    def deadline(self) -> float | None:
        """The seconds that a scheduled UE has to compute and send, or None."""
        return self._radio.uplink.deadline

    def losses(self, ues: ArrayLike, rms: bool = False) -> np.ndarray:
        """The mean loss of the broadcast model on the samples of each of ``ues``; or the root of the mean square."""
        return self._report(ues, "loss", self._learner.sizes, lambda asked: self._learner.losses(asked, rms))

    def update_norms(self, ues: ArrayLike) -> np.ndarray:
        """The length of the update of each of ``ues``. They train for it, and need not train again in this round."""
        return self._report(ues, "update", self._effort.workload.samples, self._learner.update_norms)

    def seconds(self, view: View, share: float | None = None) -> np.ndarray:
        """Each UE's expected time to compute and send, shape (K,). It is infinite at a zero rate.

        It takes the median interference of the last round, and does not count on any report.

        Args:
            share: Of the spectrum, where the uplink can divide it. By default one subchannel.
        """
        radio, computing = self._radio, self._effort.seconds[: len(self._learner.sizes)]
        assert radio.measured is not None
        sinr = power_ratio(view.signal, statistics.median(radio.measured.tolist()))  # NumPy's is slow for a few.
        share = 1 / radio.cell.num_subchannels if share is None else share
        return computing + radio.uplink.airtime(sinr, self._effort.workload.bits, share)

    # The engine calls the next three.

    def expect(self, opening: Opening) -> None:
        """A round opens."""
        self._effort, self._available = opening.effort, opening.available

    def take_reports(self) -> Reports:
        """Those that are yet to be paid for. A UE makes each kind once in a round."""
        reports, self._reports = self._reports, {}
        return reports

    def answer_for_free(self, heard: np.ndarray | None) -> None:
        """Only ``heard`` answer, until it is called with None."""
        self._heard = heard
        if heard is None:
            self._available = self._between_rounds

    def _report(
        self, ues: Any, kind: str, samples: np.ndarray, answer: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        asked = self._checked(ues)
        if self._available is None:
            raise OrderError(
                "Here it depends on the round who can report. Ask in a policy's select or observe, or between a "
                "Simulation's observe() and act()."
            )
        answers = self._available[asked]
        figures, asked = np.zeros(len(asked)), asked[answers]
        self.was_asked_in_vain |= len(asked) < len(figures)
        if self._heard is None:
            self._reports.setdefault(kind, np.zeros(len(samples)))[asked] = samples[asked]
        if len(asked):
            figures[answers] = _finite(answer(asked))
        return figures

    def _checked(self, ues: Any) -> np.ndarray:
        asked, count = np.asarray(sorted(ues) if isinstance(ues, set) else ues), len(self._learner.sizes)
        listed = asked.tolist()  # For a few UEs, Python is quicker than NumPy.
        if asked.ndim != 1 or (listed and (asked.dtype.kind not in "iu" or min(listed) < 0 or max(listed) >= count)):
            raise PluginError(f"Policy {self._policy} must ask for reports with a list of UEs from 0 to {count - 1}.")
        asked = asked.astype(np.int64)
        if self._heard is not None and not set(self._heard.tolist()).issuperset(listed):
            raise PluginError(
                f"Policy {self._policy} asked in observe about a UE that was not decoded. Ask for its report in select."
            )
        return asked


def _finite(figures: np.ndarray) -> np.ndarray:
    """A model that has diverged gives huge figures and never NaN, so the run goes on to say that it diverged."""
    return np.fmin(figures, 1e100, dtype=float)
