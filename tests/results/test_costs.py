import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from fedwireless import compare, run, sweep
from fedwireless.radio.meter import COSTS

RELEASED = Path(__file__).parents[1] / "format_1" / "linear"
PARTS = ("kind", "at_least", "at_most")


@pytest.fixture
def made_up(tiny):
    """A run of two trials and three evaluations. Its joules are twice its seconds, and its bits a million times."""

    def make(accuracy, seconds, every=10, **settings):
        result = run(**tiny | {"rounds": 2 * every, "eval_every": every} | settings)
        seconds = np.ravel(seconds).astype(float)
        columns = {"accuracy": np.ravel(accuracy).astype(float), "seconds": seconds}
        return replace(result, metrics=result.metrics | columns | {"joules": 2 * seconds, "bits": 1e6 * seconds})

    return make


def stated(table, cost="seconds"):
    return [table.iloc[0][f"{cost}_to_target_{part}"] for part in PARTS]


@pytest.mark.parametrize(
    ("every", "accuracy", "expected", "text"),
    [
        (1, [[0, 1, 1], [0, 0, 1]], ["estimate", 5.5, 5.5], "5.5M ± 57M"),  # 1 and 10 seconds.
        (10, [[0, 1, 1], [0, 0, 1]], ["at_most", 2, 5.5], "<=5.5M"),  # 0 to 1, and 4 to 10.
        (10, [[0, 0, 1], [0, 0, 0]], ["at_least", 5.5, np.inf], ">=5.5M"),  # 1 to 3, and over 10.
        (10, [[1, 1, 1], [1, 1, 1]], ["estimate", 0, 0], "0 (all)"),
    ],
)
def test_costs_to_the_target(made_up, every, accuracy, expected, text):
    comparison = compare(made_up(accuracy, [[0, 1, 3], [0, 4, 10]], every), target=0.9)
    kind, least, most = expected
    assert stated(comparison.table()) == expected
    assert stated(comparison.table(), "joules") == [kind, 2 * least, 2 * most]
    assert text in str(comparison)


def test_paired_differences_of_costs(made_up):
    soon, never = [[0, 0, 1]] * 2, [[0, 0, 0]] * 2
    for ours, theirs, every, expected in [
        (soon, soon, 1, ["estimate", 18.5, 18.5]),  # 20 - 3 and 30 - 10.
        (soon, soon, 10, ["between", 1, 22.5]),  # 7 - 3 and 8 - 10, up to 20 - 1 and 30 - 4.
        (never, soon, 10, ["at_least", 18.5, np.inf]),
        (soon, never, 10, ["at_most", -np.inf, 18.5]),
        (never, never, 10, ["unknown", np.nan, np.nan]),
    ]:
        rr = made_up(ours, [[0, 7, 20], [0, 8, 30]], every, policy="rr")
        rs = made_up(theirs, [[0, 1, 3], [0, 4, 10]], every)
        np.testing.assert_equal(stated(compare(rs, rr, target=0.9).differences()), expected)


def test_the_tables_fit_a_terminal_and_the_files_have_every_cost(tiny):
    comparison = compare(sweep({"policy": ["best_channel", "multi_round"], "theta": [-25, 0]}, **tiny), target=0.6)
    assert max(map(len, str(comparison).splitlines())) <= 120
    assert all(str(comparison).count(f"{cost} to it") == 2 for cost in COSTS)
    comparison.write("out")
    for name in ("summary", "differences"):
        with open(f"out/{name}.csv", newline="") as file:
            row = next(csv.DictReader(file))
        assert all(row[f"{cost}_to_target_{part}"] for cost in COSTS for part in PARTS)


def test_a_released_run_has_rounds_and_no_costs():
    comparison = compare(RELEASED)
    assert comparison.table()["rounds_to_target"][0] > 0 and stated(comparison.table())[0] == "unknown"
    assert f"recorded in {RELEASED}" in str(comparison)
