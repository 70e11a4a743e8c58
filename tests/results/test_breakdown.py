import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, make_trial
from scipy.special import log_softmax
from sklearn.metrics import recall_score

import fedwireless
from fedwireless.cli import plot
from fedwireless.core.errors import ConfigError, StorageError
from fedwireless.learning.algorithms.fedavg import FedAvg
from fedwireless.results.summary import report
from fedwireless.runs import assessing


def hinge(scores, labels):
    return (np.maximum(0, 1 - scores * (2 * np.eye(3)[labels] - 1)) ** 2).sum(axis=1) / 2


def cross_entropy(scores, labels):
    return -log_softmax(scores, axis=1)[np.arange(len(labels)), labels]


@pytest.mark.parametrize(
    ("settings", "classes", "loss"),
    [
        ({"model": "svm"}, 3, hinge),
        ({"model": "svm", "algorithm": "scaffold", "channel": "ideal", "policy": "multi_round"}, 3, hinge),
        ({"model": "mlp", "channel": "cell"}, 3, cross_entropy),
        ({"model": "mlp", "algorithm": {"name": "cocoa", "warmup": 4}, "theta": -10}, 3, hinge),
        ({"model": "linreg"}, None, lambda scores, values: (scores[:, 0] - values) ** 2 / 2),
        ({"model": {"name": "kmeans", "clusters": 3}}, 3, lambda scores, _: -scores.max(axis=1) / 2),
    ],
)
def test_the_tables_are_those_of_the_saved_model(tiny, blobs, settings, classes, loss):
    settings = tiny | settings | {"data": blobs[classes], "partition": "quantity"}
    result = fedwireless.run(folder="run", save_masks=True, **settings)
    model, problem = fedwireless.load_model("run", 1), make_trial(1, **settings).algorithm.task.problem
    data, shares, masks = problem.dataset, problem.shares, np.load("run/trials/1/masks.npz")
    classifies = result.summary["metric"] == "accuracy"
    ues = pd.read_csv("run/ues.csv").query("trial == 1")
    assert ues["ue"].tolist() == list(range(12)) and ("accuracy" in ues) == classifies
    for row in ues.itertuples():
        held = shares.indices[shares.offsets[row.ue] : shares.offsets[row.ue + 1]]
        x, y = data.x_train[held], data.y_train[held]
        assert row.samples == len(held)
        assert (row.scheduled, row.decoded) == (masks["scheduled"][:, row.ue].sum(), masks["decoded"][:, row.ue].sum())
        assert row.loss == pytest.approx(loss(model.scores(x), y).mean(), rel=1e-4, abs=1e-7)
        assert not classifies or row.accuracy == pytest.approx(np.mean(model.predict(x) == y))
    np.testing.assert_equal(fedwireless.load_run("run").per_ue, result.per_ue)
    if classifies:
        recalls = recall_score(data.y_test, model.predict(data.x_test), average=None)
        np.testing.assert_allclose(pd.read_csv("run/classes.csv").query("trial == 1")["accuracy"], recalls)
    else:
        with pytest.raises(ConfigError, match="no classes"):
            _ = result.per_class


def test_an_extended_run_has_the_tables_of_a_whole_one(tiny):
    fedwireless.run(folder="run", **tiny)
    loaded_before = fedwireless.load_run("run")
    extended = fedwireless.run(resume="run", rounds=33, trials=3)
    whole = fedwireless.run(**tiny | {"rounds": 33, "trials": 3})
    for result in (extended, fedwireless.load_run("run"), fedwireless.run(resume="run")):
        np.testing.assert_equal((result.per_ue, result.per_class), (whole.per_ue, whole.per_class))
    with pytest.raises(StorageError, match="Load it again"):
        _ = loaded_before.per_ue


def test_class_names_stay_text_and_the_report_names_the_worst(tiny):
    names, rng = np.array(["=1+1", 'a,"b"', "$^$", "untested"]), np.random.default_rng(0)
    labels = np.repeat([0, 1, 2, 3], [50, 50, 4, 2])
    x = rng.standard_normal((106, 2)) + 6 * (labels[:, None] == 1)
    np.savez("own.npz", x_train=x, y_train=names[labels], x_test=x[:104], y_test=names[labels[:104]])
    result = fedwireless.run(folder="run", **tiny | {"data": {"name": "file", "path": "own.npz"}, "plot": True})
    assert pd.read_csv("run/classes.csv")["class"].tolist() == ["$^$", "'=1+1", 'a,"b"', "untested"] * 2
    assert result.per_class["class"].tolist() == sorted(names) * 2 and np.isnan(result.per_class["accuracy"][3])
    np.testing.assert_equal(fedwireless.load_run("run").per_class, result.per_class)
    assert "worst class  '$^$', with an accuracy of 0.0000" in report(result)
    assert Path("run/network.png").exists()


@pytest.mark.parametrize("name", ["ues.csv", "classes.csv"])
def test_a_table_that_lost_rows_is_refused(tiny, name):
    fedwireless.run(folder="run", **tiny)
    path = Path("run", name)
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(StorageError, match=name):
        _ = fedwireless.load_run("run").per_ue


def test_past_the_limit_later_trials_are_left_out_with_a_note(tiny, monkeypatch):
    monkeypatch.setattr(assessing, "MAX_UE_ROWS", 20)
    fedwireless.run(folder="run", **tiny)
    result = fedwireless.load_run("run")
    assert set(result.per_ue["trial"]) == {0} and set(result.per_class["trial"]) == {0, 1}
    assert any("only the first 1" in note for note in result.summary["notes"])


@dataclass
class ReportsAnotherModel(FedAvg):
    def metrics(self):
        return self.task.evaluate(-self.weights) | {"objective": 1.0}


def test_a_plug_in_that_reports_another_model_gets_a_note(tiny):
    for algorithm in (ReportsAnotherModel, "fedavg"):
        notes = fedwireless.run(algorithm=algorithm, **tiny).summary["notes"]
        assert any("final_assessment" in note for note in notes) == (algorithm != "fedavg")


def test_a_released_folder_draws_and_gets_the_tables_when_resumed():
    shutil.copytree(ROOT / "tests/format_1/linear", "old")
    Path("points.csv").write_text("a,b,label\n" + "".join(f"{i % 7},{i % 5 + i % 2 * 3},{i % 2}\n" for i in range(40)))
    assert plot.main(["old", "--network", "0"]) == 0
    with pytest.raises(StorageError, match="earlier release"):
        _ = fedwireless.load_run("old").per_ue
    before, result = fedwireless.load_run("old"), fedwireless.run(resume="old")
    np.testing.assert_equal({name: result.metrics[name] for name in before.metrics}, before.metrics)
    assert result.per_ue["decoded"].sum() == result.final("decoded").sum()


def test_a_channel_without_a_layout_is_drawn_too(tiny):
    fedwireless.run(folder="run", channel="ideal", **tiny)
    assert [plot.main(["run", "--network", trial]) for trial in "12"] == [0, 2]
