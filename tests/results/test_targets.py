import csv
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from fedwireless import compare, load_sweep, run, sweep
from fedwireless.results.summary import report


def with_curves(result, metric, *curves):
    """``result`` with a curve of ``metric`` for each trial."""
    return replace(result, metrics=result.metrics | {metric: np.concatenate(curves).astype(float)})


@pytest.mark.parametrize(
    ("metric", "curve", "target"),
    [
        ("objective", [1081.0, 1078.0, 1076.7], 1076.915),
        ("accuracy", [0.5, 0.7, 0.9], 0.88),
        ("objective", [3e-7, 2e-7, 1e-7], 1.1e-7),
    ],
)
def test_the_default_target_is_95_percent_of_the_way(tiny, metric, curve, target):
    best = with_curves(run(**tiny), metric, curve, curve)
    worse = with_curves(run(policy="rr", **tiny), metric, *[[curve[0], curve[1], curve[1]]] * 2)
    table = compare(best, worse, metric=metric).table()
    assert table["target"].tolist() == pytest.approx([target] * 2, abs=0.005 * abs(curve[0] - curve[-1]))
    assert table["never_reached"].tolist() == [0, 2]


def test_there_is_no_target_where_nothing_improves(tiny):
    comparison = compare(sweep({"theta": [200, 210, 220]}, **tiny))
    assert comparison.table()[["target", "rounds_to_target"]].isna().all(axis=None)
    assert "no setting improves" in str(comparison) and comparison.draw_against("out", "theta", True)


@pytest.mark.parametrize(
    ("metric", "grid", "settings", "cause"),
    [
        ("objective", {"xi": [0.01, 1]}, {}, "xi"),
        ("objective", {"regulariser": ["l2", "elastic_net"]}, {}, "regulariser"),
        ("objective", {"data.scale": ["none", "max_abs"]}, {}, "data.scale"),
        ("objective", {"K": [4, 12]}, {"data.samples_per_ue": 2}, "samples held"),
        ("inertia", {"model.clusters": [2, 6]}, {"model": "kmeans"}, "model.clusters"),
        ("accuracy", {"data.test_samples": [7, 40]}, {}, "test samples"),
    ],
)
def test_settings_that_change_what_a_metric_means_are_not_compared(tiny, metric, grid, settings, cause):
    results = sweep(grid, channel="ideal", **tiny | settings)
    alone = {compare(result, metric=metric).table()["target"][0] for result in results}
    comparison = compare(results, metric=metric)
    assert set(comparison.table()["target"]) == alone and len(alone) == 2
    for difference in (comparison.differences(), compare(results, metric=metric, target=0.3).differences()):
        assert difference["not_comparable"][0] == cause
        assert difference[["final", "rounds_to_target"]].isna().all(axis=None)
    assert "not comparable" in str(comparison)


@pytest.mark.parametrize(
    ("metric", "grid"),
    [("accuracy", {"xi": [0.01, 1]}), ("objective", {"K": [4, 12]}), ("objective", {"algorithm": ["cocoa", "fedavg"]})],
)
def test_settings_that_do_not_change_it_share_a_target(tiny, metric, grid):
    comparison = compare(sweep(grid, **tiny), metric=metric)
    assert comparison.table()["target"].nunique() == 1 and comparison.differences()["final"].notna().all()


def test_gaps_of_other_problems_are_compared_only_at_a_given_target(tiny):
    results = sweep({"xi": [0.01, 1]}, **tiny)
    assert compare(results, metric="duality_gap").differences()["rounds_to_target_kind"][0] == "unknown"
    assert compare(results, metric="duality_gap", target=0.45).differences()["rounds_to_target"].notna().all()


def test_a_dual_head_is_judged_apart_and_after_its_warm_up(tiny):
    settings = tiny | {"model": "mlp", "xi": 0.01, "trials": 1, "eval_every": 5, "channel": "ideal"}
    head = run(algorithm={"name": "cocoa", "warmup": 7}, **settings)
    head = with_curves(head, "objective", [0.7, 0.1, 0.5, 0.4, 0.3])
    comparison = compare(head, run(**settings), metric="objective")
    assert comparison.table().loc[0, ["target", "rounds_to_target"]].tolist() == [0.31, 20]
    assert "dual head" in comparison.differences()["not_comparable"][0]


@pytest.mark.release
def test_rounds_that_only_reflect_eval_every_are_a_bound(tiny, drawn):
    settings = tiny | {"trials": 6, "theta": -25}
    coarse, fine = (compare(sweep({"policy": ["rs", "rr"]}, eval_every=n, **settings), target=0.6) for n in (10, 1))
    assert "<=10.0" in str(coarse) and "-9.0 to +9.0" in str(coarse) and "lower eval_every" in str(coarse)
    assert fine.table()["rounds_to_target_kind"].tolist() == ["estimate"] * 2 and "eval_every" not in str(fine)
    assert fine.table()["rounds_to_target"].between(1, 9).all()
    coarse.write("out", against=["policy"])
    with open("out/summary.csv", newline="") as file:
        row = next(csv.DictReader(file))
    assert [row[f"rounds_to_target_{part}"] for part in ("kind", "at_least", "at_most")] == ["at_most", "1.0", "10.0"]
    assert "at most: lower eval_every" in [text.get_text() for text in drawn[1].legends[0].texts]


def test_a_difference_with_trials_that_never_arrive_is_a_bound_or_unknown(tiny):
    never = compare(sweep({"rounds": [20, 200]}, **{key: tiny[key] for key in tiny.keys() - {"rounds"}}), target=2)
    assert np.isnan(never.differences()["rounds_to_target"][0]) and "+180" not in str(never)
    assert never.differences()["rounds_to_target_kind"][0] == "unknown"

    rs, rr = sweep({"policy": ["rs", "rr"]}, **tiny)
    fast, slow = [[0, 1, 1]] * 2, [[0, 0, 0]] * 2  # Within 10 rounds, and in 21 at best.
    for curves, text in (((fast, slow), ">=+11.0"), ((slow, fast), "<=-11.0")):
        results = [with_curves(result, "accuracy", *pair) for result, pair in zip((rs, rr), curves, strict=True)]
        assert text in str(compare(results, target=0.9))


def test_trials_are_paired_by_seed_and_number(tiny):
    rs = {seed: run(seed=seed, **tiny) for seed in (0, 1, 2)}
    rr = {seed: run(seed=seed, policy="rr", **tiny) for seed in (2, 3, 1)}
    row = compare(rs.values(), rr.values(), metric="objective").differences().iloc[0]
    first, second = (np.concatenate([runs[seed].final("objective") for seed in (1, 2)]) for runs in (rr, rs))
    assert row.pairs == 4
    assert (row.final_low, row.final_high) == pytest.approx(stats.ttest_rel(first, second).confidence_interval())


def test_the_test_sets_own_error_is_shown_where_trials_agree(tiny):
    result = with_curves(run(**tiny), "accuracy", *[[0.5, 0.9, 0.975]] * 2)
    result.summary["final"]["accuracy"] = {"mean": 0.975, "low": 0.975, "high": 0.975}
    low, high = stats.binomtest(39, 40).proportion_ci(method="wilson")
    for text in (report(result), str(compare(result))):
        assert "40 samples" in text and f"{low:.4f} to {high:.4f}" in text and "± 0.0000" not in text
    row = compare(result).table().iloc[0]
    assert (row.test_samples, row.final_test_low, row.final_test_high) == pytest.approx((40, low, high))


def test_a_run_that_two_sources_hold_counts_once(tiny, tmp_path):
    results = sweep({"policy": ["rs", "rr"]}, folder="sweep", **tiny)
    assert len(load_sweep("sweep", tmp_path / "sweep/policy=rs", results, results[0])) == 2 * 2 * 3
    in_memory = run(**tiny)
    assert len(load_sweep(in_memory, [in_memory])) == 2 * 3
