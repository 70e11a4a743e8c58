"""What a policy can ask of the clients, and what the asking costs."""

import functools
import statistics
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fedwireless.core.errors import OrderError, PluginError
from fedwireless.core.state import Fixed
from fedwireless.core.uploads import Workload
from fedwireless.devices.bills import Billing
from fedwireless.devices.fleet import Fleet
from fedwireless.radio.air_interface import AirInterface
from fedwireless.radio.policies.base import View
from fedwireless.radio.policies.grant import GrantFault, checked_values
from fedwireless.radio.uplinks.base import power_ratio
from fedwireless.simulation.grant_rules import GrantRules
from fedwireless.simulation.learning_side import Learning

_HUGE = 1e100


class Clients(Fixed):
    """What a policy knows of the UEs beyond the channel: their data, their processors and their batteries.

    A policy has it as ``self.clients``. Everything is computed when it is asked for.

    :meth:`losses` and :meth:`update_norms` are reports, for which the UEs must compute. In ``select``, a report costs
    them time and energy. In ``observe``, those that were decoded answer for free, as their figures came with their
    uploads. A UE that is not available gives 0.
    """

    def __init__(
        self,
        policy: str,
        learner: Learning,
        radio: AirInterface,
        fleet: Fleet,
        billing: Billing,
        rules: GrantRules,
        is_always_open: bool,
    ) -> None:
        """``policy`` is its name, for errors. ``is_always_open`` says if all UEs can report between rounds too."""
        self._policy = policy
        self._learner = learner
        self._radio = radio
        self._fleet = fleet
        self._billing = billing
        self._rules = rules
        self._cell = radio.cell.index
        self._workload = learner.workload(self._cell, 0)
        self._has_computed = False
        self._plannable: set[str] = set()
        self._available_between_rounds = np.ones(fleet.num_ues, bool) if is_always_open else None
        self._available = self._available_between_rounds
        self._label_counts: np.ndarray | None = None
        self._unpaid_reports: dict[str, np.ndarray] = {}
        self._heard: np.ndarray | None = None  # It is set only during the policy's observe.
        self.was_asked_in_vain = False

    @property
    def sizes(self) -> np.ndarray:
        """n_k, the number of samples that each UE holds, shape (K,)."""
        return self._learner.sizes(self._cell).copy()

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
            self._label_counts = self._learner.label_counts(self._cell)
        return self._label_counts.copy()

    @property
    def computing_seconds(self) -> np.ndarray:
        """The seconds that each UE's update takes at full speed, shape (K,). It is 0 under ``aggregation=buffered``."""
        return self._computing()[0]

    @property
    def computing_joules(self) -> np.ndarray:
        """The joules that each UE's update takes at full speed, shape (K,). It is 0 under ``aggregation=buffered``."""
        return self._computing()[1]

    @property
    def deadline(self) -> float | None:
        """The seconds that a scheduled UE has to compute and send, or None."""
        return self._radio.uplink.deadline

    def losses(self, ues: ArrayLike, rms: bool = False) -> np.ndarray:
        """The mean loss of the broadcast model on the samples of each of ``ues``, shape (len(ues),).

        Args:
            rms: Whether to give the root of the mean squared loss instead.
        """
        answer = functools.partial(self._learner.losses, self._cell, rms=rms)
        return self._report(ues, "loss", self._learner.sizes(self._cell), answer)

    def update_norms(self, ues: ArrayLike) -> np.ndarray:
        """The length of the update of each of ``ues``. They train for it, and need not train again in this round."""
        answer = functools.partial(self._learner.update_norms, self._cell)
        return self._report(ues, "update", self._workload.samples, answer)

    def upload_bits(self, bits: ArrayLike | None = None, fraction: ArrayLike | None = None) -> Any:
        """The size of an upload in bits: the usual one, or that under a grant of ``bits`` or ``fraction``.

        For one number it gives one number, and for an array an array of the same shape.
        """
        if bits is None and fraction is None:
            return self._workload.bits
        for name, given in (("bits", bits), ("fraction", fraction)):
            if given is not None:
                levels = self._planned(name, np.ravel(given), np.size(given))
                shape = np.shape(given)
        sizes = self._learner.upload_bits(self._cell, self._fleet.ledger.round, levels)
        if sizes is None:
            raise PluginError(
                f"Policy {self._policy} asks for the size of an upload under a grant, which only this run's own "
                "compression can know. Work it out in the policy."
            )
        return sizes.reshape(shape) if shape else float(sizes[0])

    def seconds(
        self,
        view: View,
        share: Any = None,
        steps: ArrayLike | None = None,
        bits: ArrayLike | None = None,
        fraction: ArrayLike | None = None,
        batch_size: ArrayLike | None = None,
    ) -> np.ndarray:
        """Each UE's expected time to compute and send, shape (K,). It is infinite at a zero rate.

        It assumes the median interference of the last round, no jitter, no waiting for a turn, and that no UE has
        trained for a report. Each argument but ``view`` is one number, or one for each of the K UEs.

        Args:
            share: The share of the spectrum, where the uplink can divide it. By default one subchannel.
            steps, bits, fraction, batch_size: What the UEs would be granted, as in a :class:`Grant`.
        """
        radio = self._radio
        self._learner.sizes(self._cell)  # The radio alone has no clients, and raises an error that says so.
        assert radio.measured_interference is not None
        interference = statistics.median(radio.measured_interference.tolist())  # NumPy's is slow for a few numbers.
        if share is None:
            share = 1 / radio.cell.num_subchannels
        num_ues = self._fleet.num_ues
        if isinstance(share, list | tuple):
            share = np.asarray(share, float)
        plan = {"share": share, "steps": steps, "bits": bits, "fraction": fraction, "batch_size": batch_size}
        for name, given in plan.items():
            if not (given is None or isinstance(given, float)) and np.size(given) not in (1, num_ues):
                raise PluginError(
                    f"Policy {self._policy} gave clients.seconds {np.size(given)} values of {name} in round "
                    f"{self._fleet.ledger.round}. Give one number, or one for each of all K={num_ues} UEs, and "
                    "index the result by the UEs that you chose."
                )
        size: Any = self._workload.bits
        if bits is not None or fraction is not None:
            radio.uplink._usual_bits = size
            for name, given in (("bits", bits), ("fraction", fraction)):
                if given is not None and np.ndim(given):  # This checks that there is one for each UE.
                    self._planned(name, given, num_ues)
            size = np.full(num_ues, self.upload_bits(bits, fraction))
        samples = None
        if steps is not None or batch_size is not None:
            work = (self._planned("steps", steps, num_ues), self._planned("batch_size", batch_size, num_ues))
            samples = self._learner.samples(self._cell, self._fleet.ledger.round, *work)
        airtime = radio.uplink.airtime(power_ratio(view.signal, interference), size, share)
        return self._computing(samples)[0] + airtime

    # The engine calls the next four. They are not for policies.

    def _open_round(self, workload: Workload, available: np.ndarray) -> None:
        self._workload = workload
        self._available = available
        self._has_computed = self._billing.computes_ahead

    def _take_reports(self) -> dict[str, np.ndarray]:
        """For each kind of report that is yet to be paid for, the samples that each UE processed, shape (K,)."""
        reports = self._unpaid_reports
        self._unpaid_reports = {}
        return reports

    def _answer_for_free(self, heard: np.ndarray) -> None:
        """From now until the round closes, only the UEs that were ``heard`` answer, and at no cost."""
        self._heard = heard

    def _close_round(self) -> None:
        self._heard = None
        self._available = self._available_between_rounds

    def _planned(self, field: str, given: Any, count: int) -> Any:
        """Check the ``count`` values of a grant's ``field`` that the policy plans with, and return them as an array."""
        if given is None:
            return None
        round = self._fleet.ledger.round
        if field not in self._plannable:
            self._rules.require(field, f"In round {round}, policy {self._policy} planned for")
            self._plannable.add(field)
        try:
            if np.ndim(given) == 0:
                return np.full(count, checked_values(field, given, np.arange(1))[0])
            return checked_values(field, given, np.arange(count))
        except GrantFault as fault:
            what, rule = fault.args
            raise PluginError(f"Policy {self._policy} planned for {what} in round {round}. {rule}") from None

    def _computing(self, samples: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The seconds and the joules that each UE would still compute if it were scheduled."""
        if self._has_computed:
            return np.zeros(self._fleet.num_ues), np.zeros(self._fleet.num_ues)
        return self._billing.expected(self._workload, self._workload.samples if samples is None else samples)

    def _report(
        self, ues: Any, kind: str, samples: np.ndarray, answer: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Get the ``answer`` of those of ``ues`` that are available, and note the ``samples`` that it took them."""
        asked = self._checked(ues)
        if self._available is None:
            raise OrderError(
                "Here it depends on the round who can report. Ask in a policy's select or observe, or between a "
                "Simulation's observe() and act()."
            )
        is_available = self._available[asked]
        answering = asked[is_available]
        self.was_asked_in_vain |= len(answering) < len(asked)
        if self._heard is None:  # A UE pays once in a round for each kind of report, however often it is asked.
            unpaid = self._unpaid_reports.setdefault(kind, np.zeros(len(samples)))
            unpaid[answering] = samples[answering]
        figures = np.zeros(len(asked))
        if len(answering):
            # A model that has diverged reports huge figures and never NaN, so the run goes on to say that it diverged.
            figures[is_available] = np.fmin(answer(answering), _HUGE, dtype=float)
        return figures

    def _checked(self, ues: Any) -> np.ndarray:
        asked = np.asarray(sorted(ues) if isinstance(ues, set) else ues)
        count = len(self._learner.sizes(self._cell))
        listed = asked.tolist()  # For a few UEs, Python is quicker than NumPy.
        if asked.ndim != 1 or (listed and (asked.dtype.kind not in "iu" or min(listed) < 0 or max(listed) >= count)):
            raise PluginError(f"Policy {self._policy} must ask for reports with a list of UEs from 0 to {count - 1}.")
        if self._heard is not None and not set(self._heard.tolist()).issuperset(listed):
            raise PluginError(
                f"Policy {self._policy} asked in observe about a UE that was not decoded. Ask for its report in select."
            )
        return asked.astype(np.int64)
