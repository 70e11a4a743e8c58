import numpy as np
import pandas as pd
import pytest
from helpers import start
from scipy import stats

from experiments.study import first_round
from experiments.verdicts import UNDECIDED, Finding, Scale


@pytest.mark.parametrize(
    ("scale", "verdict", "is_narrow"),
    [
        (Scale("above", 1), "holds", False),
        (Scale("above", 4), "holds", True),
        (Scale("below", 1), "does not hold", False),
        (Scale("above", 5), "the same", False),
        (Scale("above", 1, level=2), UNDECIDED, False),
        (Scale("at", 3, level=2), "holds", False),
        (Scale("at", 1, level=6), "does not hold", False),
    ],
)
def test_a_verdict_needs_the_whole_interval(scale, verdict, is_narrow):
    finding = Finding(np.array([1.0, 2, 3, 4, 5]), scale)
    assert (finding.figures(), finding.verdict(), finding.is_narrow()) == ("3 (1.04 to 4.96)", verdict, is_narrow)


@pytest.mark.parametrize("mean", [0, 0.25, 0.5, 2])
def test_the_trials_from_a_pilot_decide_a_claim(mean):
    """A mean of half the margin is the hardest case."""
    rng, scale = np.random.default_rng(0), Scale("above", 0.5)
    trials = Finding(mean + stats.norm.ppf((np.arange(20) + 0.5) / 20), scale).trials_needed()
    verdicts = [Finding(rng.normal(mean, 1, trials), scale).verdict() for _ in range(100)]
    assert verdicts.count(UNDECIDED) <= 2 and trials < (20 if mean == 2 else 100)


def test_a_trial_that_never_arrives_counts_with_the_last_round():
    assert first_round(pd.DataFrame([[0, 1, 1], [0, 0, 0]], columns=[0, 10, 20]) > 0).tolist() == [10, 20]


@pytest.mark.release
def test_a_start_without_all_of_mnist_writes_nothing(tmp_path):
    process = start("-m", "experiments", "--out", "out")
    assert "Add --download" in process.communicate()[0] and process.returncode == 1
    assert not list(tmp_path.iterdir())
