"""A majority vote of signs over the air, with fading for each entry, against a vote that is counted exactly.

After 20 rounds on the packaged digits, the two are level from a mean SNR of −10 dB up. At −30 dB, the accuracy over the
air is half that of the exact vote.
"""

from typing import Any

import numpy as np
from scipy.special import exp1

import fedwireless

STEP = 0.005  # The AP moves each weight by this much, in the direction of the vote.
COMMON: dict[str, Any] = {
    "model": "logreg",
    "algorithm": {"name": "fedavg", "steps": 1, "batch_size": 20},
    "channel": "fading",
    **{"K": 30, "N": 10, "N_ref": 1, "data.samples_per_ue": 20, "rounds": 20, "eval_every": 20, "trials": 3},
}


class AirVote(fedwireless.Uplink):
    """Each sign is one symbol. A device inverts that symbol's Rayleigh fading, or skips it below the ``cutoff``."""

    def __init__(self, cutoff: float = 0.1) -> None:
        self.cutoff = cutoff

    def superpose(
        self, transmission: fedwireless.Transmission, updates: np.ndarray, shares: np.ndarray
    ) -> fedwireless.Superposition:
        fading = self.rng.exponential(size=updates.shape)
        votes = np.sign(updates) * (fading > self.cutoff)

        # All votes arrive with the power that the weakest device can keep up. Inverting costs E₁(cutoff) on average.
        arriving = transmission.path_gain.min() / exp1(self.cutoff)
        power = arriving * np.mean(votes**2 / fading, axis=1) / transmission.path_gain
        noise = self.rng.normal(0, np.sqrt(transmission.band_interference / 2), updates.shape[1])
        heard = np.sqrt(arriving) * votes.sum(axis=0) + noise
        return fedwireless.Superposition(
            STEP * np.sign(heard), len(heard) / self.cell.bandwidth, power, bits=len(heard)
        )


class ExactVote(fedwireless.Uplink):
    """The same vote in the same time, with neither fading nor noise."""

    def superpose(
        self, transmission: fedwireless.Transmission, updates: np.ndarray, shares: np.ndarray
    ) -> fedwireless.Superposition:
        votes = np.sign(updates).sum(axis=0)
        return fedwireless.Superposition(STEP * np.sign(votes), len(votes) / self.cell.bandwidth, bits=len(votes))


if __name__ == "__main__":
    results = fedwireless.sweep({"uplink": [ExactVote, AirVote], "channel.snr_db": [-30, -20, -10, 0, 10]}, **COMMON)
    fedwireless.compare(results).draw_against("outputs/recipes/majority_vote", "channel.snr_db")
