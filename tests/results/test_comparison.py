import csv
from pathlib import Path

import numpy as np
import pytest
from matplotlib.text import Text
from scipy import stats

import fedwireless
from fedwireless import compare, plot, run, style, sweep


def test_the_table_and_the_differences_are_those_of_the_trials(tiny):
    rs, pf = sweep({"policy": ["rs", "pf"]}, **tiny | {"trials": 8, "theta": 10})
    comparison = compare(rs, pf, metric="objective", target=0.25)
    row, difference = comparison.table().iloc[0], comparison.differences().iloc[0]
    final = rs.final("objective")
    assert (row.final_low, row.final_high) == pytest.approx(stats.ttest_1samp(final, 0).confidence_interval())
    paired = stats.ttest_rel(pf.final("objective"), final).confidence_interval()
    assert (difference["first"], difference.final_low, difference.final_high) == pytest.approx(("pf", *paired))

    reached = rs.frame().query("objective <= 0.25").groupby("trial")["round"].min()
    assert 0 < row.never_reached == 8 - len(reached) < 8
    assert row.rounds_to_target == (reached.sum() + 20 * row.never_reached) / 8
    assert row.decoding_rate == pytest.approx(rs.final("decoded").mean() / 80)


def test_seeds_are_pooled_copies_count_once_and_sources_stay_apart(tiny, blobs):
    results = sweep({"seed": [0, 1, 1]}, **tiny)
    assert compare(results).table()["trials"].tolist() == [4]
    for folder, classes in (("a", 2), ("b", 3)):  # The same name for other data.
        Path(folder).mkdir()
        Path(folder, "data.npz").write_bytes(Path(blobs[classes]["path"]).read_bytes())
    results = sweep({"data.path": ["a/data.npz", "b/data.npz"]}, **tiny)
    assert compare(results).keys == ["source"] and compare(results).differences().empty


@pytest.mark.parametrize(
    ("grid", "keys"),
    [
        ({"model": ["svm", "logreg", "kmeans"]}, ["model"]),
        ({"algorithm": ["cocoa", "fedavg"], "theta": [0, 5]}, ["algorithm", "theta"]),
        ({"policy": ["rs", "multi_round"], "policy.C": [2, 3]}, ["policy", "policy.C"]),
    ],
)
def test_defaults_that_follow_a_choice_do_not_count_as_varying(tiny, grid, keys):
    assert compare(sweep(grid, **tiny)).keys == keys


@pytest.mark.release
def test_a_line_for_each_policy_and_a_panel_for_each_setting(tiny, drawn):
    results = sweep({"theta": [10, -25], "policy": ["pf", "rs"]}, **tiny)
    compare(results).write("out", against=["theta"])
    final, _, curves = drawn
    assert [axes.get_title() for axes in curves.axes] == ["θ = -25 dB", "θ = 10 dB"]
    rs, pf = curves.axes[1].lines
    assert (rs.get_label(), pf.get_color()) == ("rs", style.looks(["pf"])[0]["color"])
    np.testing.assert_allclose(pf.get_ydata(), results[0].metrics["accuracy"].reshape(2, 3).mean(axis=0))
    assert final.axes[0].get_xlabel() == "SINR threshold θ (dB)"
    assert final.axes[0].lines[0].get_xydata().tolist() == [
        [-25, results[3].final().mean()],
        [10, results[1].final().mean()],
    ]
    pdf = Path("out/curves.pdf").read_bytes()
    assert b"/MediaBox [ 0 0 252 " in pdf and b"/Type3" not in pdf


def test_a_users_text_stays_text(tiny, drawn):
    names = ["=1+1", "$5 or $\\bad{", "a, b", "_hidden"]
    compare(sweep({"name": names}, **tiny)).write("out")
    texts = drawn[0].legends[0].findobj(Text)
    assert {text._preprocess_math(text.get_text().strip()) for text in texts} >= {(name, False) for name in names}
    with open("out/summary.csv", newline="") as file:
        assert {row["name"] for row in csv.DictReader(file)} == {"'=1+1", *names[1:]}


def test_a_sweep_loads_as_a_tidy_frame(tiny):
    sweep({"policy": ["rs", "rr"], "theta": [0, 5]}, folder="sweep", **tiny)
    frame = fedwireless.load_sweep("sweep").set_index(["policy", "theta", "trial", "round"])
    assert len(frame) == 24 and frame.index.is_unique
    assert frame.loc[("rr", 5, 1, 20), "objective"] == run(policy="rr", theta=5, **tiny).final("objective")[1]


@pytest.mark.release
def test_the_plot_command(tiny, capsys, drawn):
    result = run(folder="a", **tiny)
    run(folder="b", policy="rr", **tiny)
    run(folder="c", algorithm={"name": "fedavg", "lr": 1000}, **tiny)
    assert plot.main(["a", "b", "c", "--metric", "duality_gap", "--x", "policy", "--out", "out"]) == 0
    assert "Left out: c diverged" in capsys.readouterr().out and Path("out/final_duality_gap_vs_policy.pdf").exists()
    assert plot.main(["a", "--network", "1"]) == 0
    assert drawn[-1].axes[0].collections[1].get_array().sum() == result.final("decoded")[1]
    for words, message in [
        (["a", "--metric", "acuracy"], "Did you mean 'accuracy'"),
        (["a", "b", "--x", "theta"], "These keys do: policy"),
        (["a", "--network", "7"], "no layout"),
        (["nowhere"], "not a folder"),
    ]:
        assert plot.main(words) == 2 and message in capsys.readouterr().err


def test_other_classes_and_traces_are_named(tiny):
    assert compare(sweep({"model": ["svm", "logreg"]}, rounds=1, trials=1)).keys == ["model", "data.classes"]
    for name, level in (("indoor", -1), ("outdoor", 1)):
        np.savez(name, sinr_db=np.full((20, 12), level))
    table = compare(sweep({"channel.path": ["indoor.npz", "outdoor.npz"]}, channel="trace", **tiny)).table()
    assert dict(zip(table["trace"], table["decoding_rate"], strict=True)) == {"indoor.npz": 0, "outdoor.npz": 1}


def test_a_plug_ins_own_loss_is_met_from_above(tiny):
    results = sweep({"theta": [-25, 200]}, algorithm="plugins.Median", **tiny)
    comparison = compare(results, metric="error", target=0.3)
    assert comparison.table()["never_reached"].tolist() == [0, 2]
    assert comparison.differences()["first_never_reached"].tolist() == [2]


def test_runs_with_names_of_their_own_can_share_a_panel(tiny, monkeypatch):
    drawn = []
    monkeypatch.setattr("fedwireless.results.figures.draw", lambda stem, panels, *_: drawn.append(panels))
    results = [fedwireless.run(**tiny, name="a", theta=5), fedwireless.run(**tiny, name="b", policy="rr", alpha=3)]
    for line in ("name", None):
        fedwireless.compare(results, line=line).draw_curves("curves")
    assert [[line.label for line in panel.lines] for panel in drawn[0]] == [["a", "b"]]
    assert len(drawn[1]) == 2
