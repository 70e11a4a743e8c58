"""Choosing devices for a sum over the air, with several antennas and estimated channels."""

import numpy as np

import fedwireless


class NoWeakLink(fedwireless.Policy):
    """The weakest sender sets the noise of the sum. So it draws among the stronger ``share`` of the estimates."""

    def __init__(self, share: float = 0.5) -> None:
        self.share = share

    def select(self, view: fedwireless.View) -> np.ndarray:
        strong = view.best(view.signal, max(self.cell.slots, round(self.share * self.cell.num_ues)))
        return self.rng.permutation(strong)[: self.cell.slots]


if __name__ == "__main__":
    results = fedwireless.sweep(
        {"policy": ["rs", NoWeakLink], "uplink.beam_antennas": [1, 4, 16], "channel.csi_error": [0, 0.1]},
        uplink="analog",
        algorithm="fedavg",
        K=50,
        N=10,
        rounds=50,
        trials=10,
    )
    comparison = fedwireless.compare(results, metric="sum_error")
    comparison.draw_against("outputs/recipes/over_the_air", "uplink.beam_antennas")
