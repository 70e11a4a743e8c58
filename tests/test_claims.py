import numpy as np
import pandas as pd
import pytest

from experiments.claims import NEGATIVE, POSITIVE, Finding
from experiments.study import first_round


@pytest.mark.parametrize(
    ("claimed", "verdict"), [(POSITIVE, "holds"), (NEGATIVE, "does not hold"), ((2, 9), "too close to call")]
)
def test_a_verdict_needs_the_whole_interval(claimed, verdict):
    finding = Finding("", "", np.array([1.0, 2, 3, 4, 5]), claimed)
    assert (finding.figures(), finding.verdict()) == ("3 (1.04 to 4.96)", verdict)


def test_a_trial_that_never_arrives_counts_with_the_last_round():
    assert first_round(pd.DataFrame([[0, 1, 1], [0, 0, 0]], columns=[0, 10, 20]) > 0).tolist() == [10, 20]
