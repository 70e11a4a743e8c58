import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT
from sklearn import metrics

from fedwireless import compare, load_model, load_run, plot, run
from fedwireless.results.summary import report


@pytest.mark.parametrize(("model", "shares"), [("svm", [0.9, 0.1]), ("logreg", [0.7, 0.2, 0.1]), ("mlp", [0.8, 0.2])])
def test_balanced_accuracy_and_lowest_recall_are_those_of_scikit_learn(model, shares):
    rng = np.random.default_rng(0)
    y = rng.choice(len(shares), 600, p=shares)
    x = rng.normal(size=(600, 3)) + 1.5 * np.eye(3)[y]
    np.savez("uneven", x_train=x[:400], y_train=y[:400], x_test=x[400:], y_test=y[400:])
    data = {"name": "file", "path": "uneven.npz"}
    result = run(folder="run", model=model, data=data, K=4, N=4, channel="ideal", rounds=20, trials=1, plot=False)
    predicted = load_model("run").predict(x[400:])
    assert result.final("accuracy") == pytest.approx(metrics.accuracy_score(y[400:], predicted))
    assert result.final("balanced_accuracy") == pytest.approx(metrics.balanced_accuracy_score(y[400:], predicted))
    assert result.final("lowest_recall") == pytest.approx(metrics.recall_score(y[400:], predicted, average=None).min())
    assert result.final("lowest_recall") < result.final("balanced_accuracy") < result.final("accuracy")


def trained_on(x, y):
    np.savez("data", x_train=x, y_train=y, x_test=x, y_test=y)
    return run(data={"name": "file", "path": "data.npz"}, K=4, N=4, channel="ideal", rounds=20, trials=2)


def test_predicting_the_commonest_class_is_pointed_out():
    result = trained_on(np.random.default_rng(0).normal(size=(200, 2)), (np.arange(200) % 50 == 0) * 1)
    assert result.final().tolist() == [0.98] * 2 and result.final("balanced_accuracy").tolist() == [0.5] * 2
    assert "no better than always predicting the commonest class (0.9800)" in report(result)
    assert "balanced     0.5000" in report(result) and "0.9800 (all) !" in str(compare(result))


def test_a_failed_class_is_pointed_out_even_among_even_classes():
    y = np.arange(200) % 10
    assert not trained_on(np.eye(10)[y], y).summary["warnings"]
    result = trained_on(np.eye(10)[np.minimum(y, 8)] * [*[1] * 8, 5, 0], np.where(np.arange(200) == 9, 8, y))
    assert result.final().min() > 0.89 and "hides a failed class, of which 0%" in report(result)
    assert "hides a failed class" in compare(result).table()["accuracy_note"][0]


def test_runs_from_before_the_column_load_resume_compare_and_plot(capsys):
    Path("points.csv").write_text("a,b,label\n" + "".join(f"{i % 7},{i % 5 + i % 2 * 3},{i % 2}\n" for i in range(40)))
    old = load_run(shutil.copytree(ROOT / "tests/format_1/linear", "old"))
    assert "test set" in report(old) and np.isnan(compare(old).table()["balanced_accuracy"][0])
    new = run(**old.config | {"seed": 5})
    pooled = compare(old, new, metric="balanced_accuracy")
    assert pooled.table()["final"][0] == new.final("balanced_accuracy").mean() and "Left out: 1 trials" in str(pooled)

    resumed = run(resume=shutil.copytree("old", "resumed"), rounds=40)
    fresh = run(**old.config | {"rounds": 40})
    assert np.isnan(resumed.metrics["balanced_accuracy"][0])
    assert resumed.final("balanced_accuracy") == fresh.final("balanced_accuracy")
    row = compare("resumed", metric="balanced_accuracy", target=0.1).table().iloc[0]
    assert (row.rounds_to_target_kind, row.rounds_to_target_at_least) == ("at_most", 0)
    assert plot.main(["old", "resumed", "--metric", "balanced_accuracy", "--out", "out"]) == 0
