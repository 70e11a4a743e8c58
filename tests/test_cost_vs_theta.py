import math

import pytest

from experiments.costs import medians
from fedwireless import run


@pytest.mark.release
def test_the_fewest_rounds_are_not_the_fewest_seconds():
    lengths = {-25: (100, 5), 0: (300, 10), 5: (1000, 50)}
    results = [
        run(theta=theta, rounds=rounds, eval_every=every, trials=10, compute="none", data={"test_samples": 10})
        for theta, (rounds, every) in lengths.items()
    ]
    rounds, seconds = medians(results, 0.01)["rs"].values()
    assert rounds[-25] < rounds[0] < rounds[5]
    for theta in (-25, 0):
        airtime = 32 * 785 / (180_000 * math.log2(1 + 10 ** (theta / 10)))
        assert seconds[theta] == pytest.approx(rounds[theta] * airtime)
    assert seconds[-25] > 50 * seconds[0]
