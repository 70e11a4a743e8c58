import csv
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from fedwireless import compare, plot, run, style, sweep
from fedwireless.cli.command import main
from fedwireless.devices.ledger import COSTS
from fedwireless.results.comparison import on_common_axis
from fedwireless.results.groups import POLICIES, pool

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


def test_curves_hold_each_model_until_the_next_and_stop_with_the_first_trial(made_up, drawn):
    accuracy = [[0, 0.4, 0.8], [0.2, 0.6, 1]]
    rs = made_up(accuracy, [[0, 1, 5], [0, 4, 10]])
    slow = made_up(accuracy, [[0, 100, 500], [0, 400, 1000]], policy="rr")
    compare(rs, against="joules").draw_curves("alone")
    compare(rs, slow, against="joules").draw_curves("both")
    alone, both = (figure.axes[0] for figure in drawn)
    np.testing.assert_allclose(alone.lines[0].get_xydata(), [[0, 0.1], [2, 0.3], [8, 0.5], [10, 0.7]])
    assert alone.lines[0].get_drawstyle() == "steps-post"
    assert (alone.get_xscale(), both.get_xscale(), both.lines[1].get_xdata()[-1]) == ("linear", "log", 1000)


def test_a_long_axis_is_thinned_and_free_rounds_count_at_once(tiny):
    (group,) = pool([run(**tiny)], [])
    rounds = np.arange(3001)
    seconds = np.array([rounds // 2 * 1.0, rounds * 0.7])  # Every other round of the first trial is free.
    group = replace(group, rounds=rounds, values={"seconds": seconds, "last": np.array([rounds, rounds])})
    axis, last = on_common_axis(group, "last", "seconds")
    assert 500 < len(axis) <= 1000 and (axis[0], axis[-1]) == (0, 1500)
    assert last.tolist() == [[rounds[spent <= point].max() for spent in seconds] for point in axis]


@pytest.mark.release
def test_figures_of_costs_have_their_own_files(made_up, drawn):
    results = [made_up([[0, 1, 1], [0, 0, 1]], [[0, 1, 3], [0, 4, 10]], 1, theta=theta) for theta in (0, 5)]
    written = compare(results, target=0.9, against="seconds").write("out", ["theta"])
    assert [path.stem for path in written[:3]] == ["curves_vs_seconds", "final_vs_theta", "seconds_vs_theta"]
    axes = drawn[1].axes[0]
    assert (axes.get_ylabel(), axes.lines[0].get_ydata().tolist()) == ("Seconds to accuracy 0.9", [5.5, 5.5])


def test_the_command_names_runs_without_costs_and_resuming_mends_them(capsys):
    shutil.copytree(RELEASED, "old")
    for words, message in [
        (["--against", "seconds"], "recorded in old"),
        (["--metric", "joules"], "resume=FOLDER"),
        (["--against", "second"], "Did you mean 'seconds'"),
        (["--x", "bits"], "--against bits"),
    ]:
        assert plot.main(["old", *words]) == 2 and message in capsys.readouterr().err
    Path("points.csv").write_text("a,b,label\n" + "".join(f"{i % 7},{i % 5 + i % 2 * 3},{i % 2}\n" for i in range(40)))
    assert main(["resume=old"]) == 0
    assert plot.main(["old", "--against", "seconds"]) == 0 and Path("old/curves_vs_seconds.pdf").exists()


def test_uplinks_are_lines_and_policies_look_different(tiny):
    differences = compare(sweep({"K": [8, 12], "uplink": ["rate", "threshold"]}, **tiny)).differences()
    assert differences[["K", "first"]].values.tolist() == [[8, "uplink = rate"], [12, "uplink = rate"]]
    looks = style.looks(POLICIES)
    assert len({look["color"] for look in looks}) == len({look["marker"] for look in looks}) == 13
    assert style.looks(["mine", "oort"])[1] == looks[-1]
