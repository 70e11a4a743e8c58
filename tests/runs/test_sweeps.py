import importlib
from pathlib import Path

import numpy as np
import plugins
import pytest

from fedwireless import Algorithm, FedWirelessError, LocalSgd, compare, load_sweep, run, sweep
from fedwireless.results import comparison
from fedwireless.runs import job_folders


def test_shared_options_reach_a_swept_group(tiny):
    results = sweep({"algorithm": ["cocoa", "fedavg"]}, algorithm={"lr": 0.1}, **tiny)
    assert [result.config["algorithm"].get("lr") for result in results] == [None, 0.1]
    with pytest.raises(FedWirelessError, match=r"policy.C"):
        sweep({"policy": ["rs", "rr"]}, policy={"C": 2}, **tiny)


def test_numpy_values_are_plain_values(tiny):
    results = sweep({"policy.boost": np.arange(1, 3)}, policy=plugins.Lottery, channel={"mobile": np.True_}, **tiny)
    assert [result.config["policy"]["boost"] for result in results] == [1, 2]


def test_a_run_is_found_again_when_other_keys_are_swept(tiny):
    sweep({"policy": ["rs"]}, folder="sweep", **tiny)
    results = sweep({"theta": [0, 5], "rounds": [20, 30]}, folder="sweep", **tiny)
    assert [result.folder.name for result in results[:2]] == ["policy=rs", "rounds=30_theta=0"]


def test_a_sweep_reads_each_summary_once_and_still_finds_its_own_runs(tiny, monkeypatch):
    read, read_summary = [], job_folders.read_summary

    def recording(folder):
        read.append(folder.name)
        return read_summary(folder)

    monkeypatch.setattr(job_folders, "read_summary", recording)
    sweep({"policy.boost": [1, 2, 3, 4]}, policy=plugins.Lottery, folder="plug_in", **tiny)
    assert read == [f"policy.boost={boost}" for boost in (1, 2, 3)]
    results = sweep({"policy.C": [2, 3], "policy": ["rs", "multi_round"]}, folder="shared", **tiny)
    assert results[0].folder == results[2].folder and results[1].folder != results[3].folder


def test_a_longer_run_is_not_taken_for_a_shorter_one(tiny):
    sweep({"policy": ["rs"]}, folder="sweep", **tiny)
    (shorter,) = sweep({"theta": [0]}, folder="sweep", **tiny | {"rounds": 10})
    assert shorter.folder.name == "theta=0"


def test_the_report_of_a_large_sweep_pairs_each_line_with_the_first(tiny, monkeypatch):
    monkeypatch.setattr(comparison, "_MOST_LINES_TO_PAIR", 3)
    sweep({"N": [1, 2, 3, 4]}, folder="my sweep", **tiny)
    report, whole = comparison.compare_jobs([Path("my sweep")], ["N"]), compare("my sweep").differences()
    assert len(whole) == 6 and report.differences().equals(whole[whole["second"] == "N = 1"])
    assert "python -m fedwireless.plot 'my sweep'" in str(report)


def test_a_metric_with_the_name_of_a_key_leaves_both_in_the_frame(tiny):
    class Reporting(Algorithm):
        sgd = LocalSgd()

        def combine_updates(self, updates):
            self.weights += updates.sum()

        def metrics(self):
            return {"N": 0.25, "run.N": 0.5, "status": 0.75}

    results = [*sweep({"N": [2, 3]}, algorithm=Reporting, **tiny), run(**tiny)]
    with pytest.warns(UserWarning, match="holds the metric") as warned:
        last_rows = load_sweep(results).query("round == 20 and trial == 0")
    assert [str(warning.message).split()[-1] for warning in warned] == ["run.run.N.", "run.status."]
    assert last_rows["run.run.N"].tolist() == [2, 3, 4] and set(last_rows["run.status"]) == {"complete"}
    np.testing.assert_equal(last_rows[["N", "run.N", "status"]].values, [[0.25, 0.5, 0.75]] * 2 + [[np.nan] * 3])


def test_classes_of_one_name_are_refused(tiny):
    with pytest.raises(FedWirelessError, match="the same name"):
        sweep({"policy": [type("Twin", (plugins.Lottery,), {}) for _ in range(2)]}, **tiny)


def test_an_edited_plug_in_is_not_taken_for_the_old_one(tiny, monkeypatch):
    source = "import fedwireless\nclass Mine(fedwireless.Policy):\n    def select(self, view):\n        return {}\n"
    monkeypatch.syspath_prepend(Path.cwd())
    Path("edited.py").write_text(source.format([0]))
    old = sweep({"policy": ["edited.Mine"]}, folder="sweep", **tiny)
    Path("edited.py").write_text(source.format([1, 2]))
    importlib.reload(importlib.import_module("edited"))
    with pytest.raises(FedWirelessError, match="the code of policy=Mine has changed"):
        sweep({"policy": ["edited.Mine"]}, folder="sweep", **tiny)
    assert compare(old, run(policy="edited.Mine", **tiny)).keys == ["policy.code"]
