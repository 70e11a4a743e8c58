import math

import pytest

from experiments.costs import medians
from fedwireless import run


def test_the_fewest_rounds_are_not_the_fewest_seconds():
    """The references are medians of 10 other trials. Trials spread widely at 0 dB, and more so at 5 dB."""
    lengths = {-25: (100, 5), 0: (300, 10), 5: (1000, 50)}
    results = [
        run(theta=theta, rounds=rounds, eval_every=every, trials=10, compute="none", data={"test_samples": 10})
        for theta, (rounds, every) in lengths.items()
    ]
    rounds, seconds = medians(results, 0.01)["rs"].values()
    assert rounds[-25] == pytest.approx(65, rel=0.15) and rounds[0] == pytest.approx(185, rel=0.3)
    for theta in (-25, 0):
        airtime = 32 * 785 / (180_000 * math.log2(1 + 10 ** (theta / 10)))
        assert seconds[theta] == pytest.approx(rounds[theta] * airtime)
    assert seconds[0] < seconds[5] < seconds[-25] and seconds[-25] > 50 * seconds[0]
