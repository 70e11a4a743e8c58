"""``stop.seconds``, ``stop.joules`` and ``stop.accuracy``, and tables of trials of different lengths."""

import numpy as np
import pandas as pd
import pytest

import fedwireless
from fedwireless import FedWirelessError


@pytest.fixture
def keys(tiny):
    return tiny | {"trials": 4, "rounds": 60, "eval_every": 2, "theta": 12, "compute.cycles_per_sample": 1e4}


@pytest.mark.parametrize("policy", ["rs", "age"])  # In blocks, and round by round.
@pytest.mark.parametrize(("name", "limit"), [("seconds", 0.02), ("joules", 0.01), ("accuracy", 0.8)])
def test_a_trial_ends_at_the_first_row_that_reaches_its_stop(keys, policy, name, limit):
    whole = fedwireless.run(**keys, policy=policy).frame()
    stopped = fedwireless.run(**keys, policy=policy, stop={name: limit})
    expected = whole[
        ~(whole[name] >= limit).groupby(whole["trial"]).transform(lambda met: met.cummax().shift(fill_value=False))
    ]
    assert 4 < len(expected) < len(whole)
    pd.testing.assert_frame_equal(stopped.frame(), expected.reset_index(drop=True))
    np.testing.assert_allclose(stopped.per_ue["joules"].reshape(4, -1).sum(axis=1), stopped.final("joules"))


def test_a_stop_may_be_raised_on_a_resume_but_not_lowered(keys):
    fedwireless.run(**keys, stop={"seconds": 0.01}, folder="run")
    raised = fedwireless.run(resume="run", stop={"seconds": 0.03})
    np.testing.assert_equal(raised.metrics, fedwireless.run(**keys, stop={"seconds": 0.03}).metrics)
    with pytest.raises(FedWirelessError, match=r"stop.seconds=0.02 \(it was 0.03\)"):
        fedwireless.run(resume="run", stop={"seconds": 0.02})


def test_tables_and_curves_keep_every_trial(keys):
    battery = {"name": "finite", "joules": 1e-3}
    results = fedwireless.sweep({"policy": ["rs", "best_channel"]}, **keys | {"eval_every": 7}, battery=battery)
    assert len({*results[0].final("round"), *results[1].final("round")}) > 2
    comparison = fedwireless.compare(results, target=2)
    table = comparison.table()
    assert table["trials"].tolist() == [4, 4] and comparison.differences()["pairs"].tolist() == [4]
    assert table["final"].tolist() == pytest.approx([result.final().mean() for result in results])
    assert table["rounds_to_target"].tolist() == pytest.approx([result.final("round").mean() for result in results])
    assert table["seconds_to_target"].tolist() == pytest.approx([result.final("seconds").mean() for result in results])
    assert "ended in different rounds" in str(comparison)
    assert fedwireless.compare(results, against="joules").draw_curves("curves")[0].exists()


def test_an_accuracy_needs_a_classifier(keys):
    with pytest.raises(FedWirelessError, match=r"stop\.accuracy needs a classifier"):
        fedwireless.run(**keys, model="kmeans", stop={"accuracy": 0.9})
