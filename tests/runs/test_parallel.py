"""Trials side by side give what trials one by one give."""

import signal
import threading
from pathlib import Path

import numpy as np
import pytest
from helpers import make_trial

import fedwireless
from fedwireless.radio.policies.rr import RoundRobin
from fedwireless.runs import parallel
from fedwireless.runs.callbacks import Progress
from fedwireless.simulation.trial import Trial


class Listener(fedwireless.Callback):
    def __init__(self):
        self.rows, self.progress, self.threads = [], [], set()

    def on_progress(self, trial, round):
        self.progress.append((trial, round))

    def on_evaluation(self, row):
        assert not row["round"] or self.progress[-1] == (row["trial"], row["round"])
        self.rows.append(row)
        self.threads.add(threading.current_thread())


@pytest.fixture
def several(tiny):
    return tiny | {"trials": 5, "rounds": 90, "eval_every": 2}


@pytest.fixture
def second_trial_first(monkeypatch):
    """Trial 0 starts only once trial 1 has ended, which needs them to run side by side."""
    ended, train = threading.Event(), parallel.train

    def delayed(trial, *arguments):
        assert trial.index or ended.wait(60)
        yield from train(trial, *arguments)
        ended.set()

    monkeypatch.setattr(parallel, "train", delayed)
    yield
    assert ended.is_set()
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("fedwireless-trial")]


def metrics(folder):
    return Path(folder, "metrics.csv").read_bytes()


def files(folder):
    return {path.relative_to(folder) for path in Path(folder).rglob("*.*")}


@pytest.mark.parametrize("choice", [{"algorithm": "cocoa"}, {"algorithm": "fedavg"}, {"model": "kmeans"}])
def test_threads_change_neither_the_files_nor_what_a_callback_hears(several, second_trial_first, choice):
    one, three = Listener(), Listener()
    fedwireless.run(folder="one", threads=1, callbacks=[one], **several | choice)
    fedwireless.run(folder="three", threads=3, callbacks=[three], **several | choice)
    assert metrics("one") == metrics("three") and files("one") == files("three")
    np.testing.assert_equal(one.rows, three.rows)
    assert three.progress == sorted(set(three.progress)) and three.threads == {threading.current_thread()}


def test_the_bar_counts_trials_that_are_ahead(several, second_trial_first):
    positions = []

    class Bar(Progress):
        def on_progress(self, trial, round):
            super().on_progress(trial, round)
            positions.append(self.bar.n)

    fedwireless.run(threads=2, callbacks=[Bar()], **several)
    assert positions == sorted(positions) and positions[0] > 90 and positions[-1] == 5 * 90


def test_a_stopped_run_resumes_with_other_threads(several, second_trial_first, monkeypatch):
    several["plot"], train = True, parallel.train

    def until_stopped(trial, folder, is_stopped):
        for news in train(trial, folder, is_stopped):
            yield news
            while trial.index == 0 and news.end > 4 and not is_stopped():
                threading.Event().wait(0.001)

    class Stopper(Listener):
        def on_evaluation(self, row):
            super().on_evaluation(row)
            if (row["trial"], row["round"]) == (0, 4):
                signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(parallel, "train", until_stopped)
    before, after, whole = Stopper(), Listener(), Listener()
    with pytest.raises(KeyboardInterrupt):
        fedwireless.run(folder="run", threads=2, callbacks=[before], **several)
    stopped = fedwireless.load_run("run")
    assert stopped.status == "interrupted" and stopped.final("round")[0] < stopped.final("round")[1] == 90
    fedwireless.run(resume="run", threads=1, plot=False, callbacks=[after])
    fedwireless.run(folder="whole", threads=1, callbacks=[whole], **several | {"plot": False})
    assert metrics("run") == metrics("whole") and files("whole") <= files("run")
    assert len(before.rows + after.rows) == len(whole.rows)


def test_trials_after_one_that_diverges_leave_nothing(several, second_trial_first):
    several |= {"model": "linreg", "algorithm": {"name": "fedavg", "lr": 1.0}, "checkpoint_seconds": 0}
    one, two = (fedwireless.run(folder=f"{threads}", threads=threads, **several) for threads in (1, 2))
    assert one.status == two.status == "diverged" and one.summary["warnings"] == two.summary["warnings"]
    assert metrics("1") == metrics("2") and files("1") == files("2")


@pytest.mark.parametrize("method", ["__init__", "advance"])
def test_an_error_comes_in_its_turn(several, monkeypatch, method):
    original = getattr(Trial, method)

    def failing(trial, *arguments):
        result = original(trial, *arguments)
        if trial.index == 2:
            raise ZeroDivisionError
        return result

    monkeypatch.setattr(Trial, method, failing)
    with pytest.raises(ZeroDivisionError):
        fedwireless.run(folder="run", threads=3, **several)
    assert sorted(path.parent.name for path in Path("run").rglob("model.npz")) == ["0", "1"]


def test_plug_ins_and_large_trials_run_one_at_a_time(several, monkeypatch):
    class Mine(RoundRobin):
        pass

    assert parallel.workers_for(make_trial(**several), 4) == 4
    assert parallel.workers_for(make_trial(policy=Mine, **several), 4) == 1
    monkeypatch.setattr(parallel, "_MEMORY", 50_000)
    assert parallel.workers_for(make_trial(**several), 4) == 1
