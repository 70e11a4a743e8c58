"""The table of one round's uploads, which the radio, learning and the devices fill in, one after another."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np


class Workload(NamedTuple):
    """What learning asks of a UE for one upload. ``Algorithm.workload`` returns it.

    Attributes:
        bits: The size of the upload, after compression.
        samples: How many samples each UE processes for it, with repeats, shape (K,).
        cycles_per_sample: The processor cycles that training on one sample takes.
        everyone_computes: Whether UEs that are not scheduled do that work too, once in each aggregation.
        is_steady: Whether it stays the same for the whole trial. If so, the algorithm is asked only once.
        broadcast_bits: The size of what a UE must receive from the AP first.
    """

    bits: float
    samples: np.ndarray
    cycles_per_sample: float
    everyone_computes: bool = False
    is_steady: bool = True
    broadcast_bits: float = 0.0


class AirSum(NamedTuple):
    """What the air does to updates that are sent at once, so that the AP hears only their sum.

    Let u_k be UE k's update times its weight in the average. The AP receives Σ gain_k·u_k + s·noise·z, where s is the
    largest root mean square of any u_k, and z ~ N(0, I).

    Attributes:
        gains: One for each upload. They may be complex: a symbol carries two successive numbers of u_k, as its real
            and its imaginary part.
        noise: The standard deviation of the noise relative to s, one number for a round.
        power: For each upload, the share of its full power that the UE takes if its u_k is as large as s.
        rng: Draws z, in each round in which a UE is heard.
    """

    gains: np.ndarray
    noise: np.ndarray
    power: np.ndarray
    rng: np.random.Generator


@dataclass(slots=True, eq=False)
class Uploads:
    """One cell's uploads in one round, as a table. Each step of ``Engine.play_round`` fills in its own columns.

    A column is an array with an entry for each upload, or one number that holds for all. It is None until its step
    has run. Plug-ins never get the table: they see parts of it, as a ``Grant``, a ``Transmission`` or a ``Delivery``.
    """

    # 1. The policy chooses.
    ues: np.ndarray
    grant: Any  # The checked Grant, with each UE's bandwidth, power, steps and so on. What it did not set is None.

    # 2. The work is priced. Seconds count from the scheduling.
    bits: Any = None  # One number, unless the sizes differ.
    levels: np.ndarray | None = None  # The bits of a number, or the fraction, that the compression was granted.
    granted_samples: np.ndarray | None = None  # Those of the granted steps and batches, in place of the workload's.
    has_other_work: Any = False  # Whether those steps and batches differ from the algorithm's.
    updates: np.ndarray | None = None  # Set, with their shares in the average, if the uplink must see them.
    shares: np.ndarray | None = None
    computing_seconds: Any = None
    ready: Any = None  # The seconds until the UE has its update.
    computing_joules: Any = None

    # 3. The radio sends.
    sinr: Any = None  # Linear.
    decoded: Any = None
    start: Any = None  # The seconds until the upload begins, if the uplink says. By default it begins when it is ready.
    airtime: Any = None  # The seconds for which the UE transmits.
    sent: Any = None  # The share of the bits that went out, which a deadline may cut.
    watts: Any = None
    air: AirSum | None = None  # Set if the AP hears only the sum of the updates.
    superposed: np.ndarray | None = None  # That sum itself, if the uplink has formed it from the updates.

    # 4. The bill is added up.
    sending_joules: Any = None

    # The rest holds for the whole round, and not for single uploads.
    workload: Any = None  # The Workload that was priced.
    reports: dict[str, np.ndarray] = field(default_factory=dict)  # By kind, each of the K UEs' samples for reports.
    deadline: float | None = None  # The seconds after the scheduling at which the UEs must stop.
    has_aggregated: bool = True  # Whether the AP aggregated in this round, even if nothing had arrived.
    begins_at: float = 0.0  # The clock at which the round's seconds begin, after any waiting.
    broadcast_seconds: float = 0.0
    report_seconds: float = 0.0
    other_joules: np.ndarray | None = None  # What each of the K UEs spent on reports, or on work that all must do.
    total_seconds: Any = None
    total_joules: Any = None
    total_bits: Any = None

    @property
    def sends_from(self) -> np.ndarray:
        """The seconds from the scheduling until each upload begins."""
        return self.ready if self.start is None else self.start

    @property
    def ue_seconds(self) -> np.ndarray:
        """The seconds from the scheduling until each upload ends, or is cut off."""
        ends = self.sends_from + self.airtime
        return ends if self.deadline is None else np.minimum(ends, self.deadline)

    @property
    def ue_joules(self) -> np.ndarray:
        """What each scheduled UE spent on its update and on sending it."""
        joules = self.computing_joules + self.sending_joules
        if self.workload.everyone_computes and self.other_joules is not None:
            joules = joules + self.other_joules[self.ues]
        return joules

    @property
    def ue_bits(self) -> np.ndarray:
        """The bits that each scheduled UE sent."""
        return np.full(self.ues.shape, self.sent * self.bits, float)
