"""Trials in other processes give the same numbers, news and files, and leave nothing behind."""

import os
import signal
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import start, wait_for

import fedwireless
from fedwireless.runs import pacing


@pytest.fixture(autouse=True)
def every_run_is_long(monkeypatch):
    for name in ("WORTH_WORKERS_SECONDS", "WORTH_A_HINT_SECONDS", "_MEASURED_SECONDS"):
        monkeypatch.setattr(pacing, name, 0)


def waiting_policy(in_a_worker=lambda: None):
    """A class that cannot be imported, as in a notebook. The run's own process waits until a worker has begun."""
    home, mark = os.getpid(), Path("worker").absolute()

    class Waiting(fedwireless.Policy):
        def __init__(self, waits=True):
            self.waits = waits

        def select(self, view):
            if os.getpid() != home:
                mark.touch()
                in_a_worker()
            deadline = time.monotonic() + 60
            while self.waits and view.round == 15 and not mark.exists() and time.monotonic() < deadline:
                time.sleep(0.01)
            return view.best(view.signal * self.rng.random(len(view.signal)), self.cell.slots)

    return Waiting


class Listening(fedwireless.Callback):
    def __init__(self):
        self.rows = []

    def on_evaluation(self, row):
        self.rows.append((row["trial"], row["round"], row["objective"]))


@pytest.mark.parametrize(
    ("folder", "in_a_worker"), [(None, int), ("run", int), (None, lambda: int("x")), ("run", lambda: os._exit(1))]
)
@pytest.mark.release
def test_the_numbers_and_the_news_are_those_of_one_process(tiny, folder, in_a_worker):
    policy, keys, heard = waiting_policy(in_a_worker), tiny | {"trials": 4, "eval_every": 2}, (Listening(), Listening())
    children = set(psutil.Process().children())
    alone = fedwireless.run(policy={"_target_": policy, "waits": False}, processes=False, callbacks=heard[:1], **keys)
    helped = fedwireless.run(policy=policy, processes=True, threads=2, callbacks=heard[1:], folder=folder, **keys)
    assert Path("worker").exists() and heard[0].rows == heard[1].rows
    np.testing.assert_equal((dict(helped.metrics), dict(helped.per_ue)), (dict(alone.metrics), dict(alone.per_ue)))
    assert any("did the rest" in note for note in helped.summary["notes"]) == (in_a_worker is not int)
    assert all("tracker" in " ".join(own.cmdline()) for own in set(psutil.Process().children()) - children)


@pytest.mark.parametrize(
    ("keys", "starts", "hints"),
    [
        ({"policy": "age"}, True, False),
        ({"policy": "age", "processes": False}, False, False),
        ({"policy": "age", "threads": 1}, False, False),
        ({"policy": "age", "callbacks": [Listening()]}, False, True),
        ({"policy": {"_target_": waiting_policy(), "waits": False}}, False, True),
    ],
)
def test_null_is_for_built_ins_alone(tiny, monkeypatch, keys, starts, hints):
    started = []
    monkeypatch.setattr(pacing, "Workers", lambda *arguments: started.append(arguments))
    notes = fedwireless.run(**tiny | {"threads": 2} | keys).summary["notes"]
    assert (bool(started), any("processes=True" in note for note in notes)) == (starts, hints)


def test_a_short_run_starts_no_worker(tiny, monkeypatch):
    monkeypatch.setattr(pacing, "WORTH_WORKERS_SECONDS", 1e3)
    monkeypatch.setattr(pacing, "Workers", pytest.fail)
    assert fedwireless.run(**tiny, policy="age", processes=True, threads=2).status == "complete"


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.release
def test_a_script_without_a_guard_can_be_stopped_and_leaves_no_worker(tiny, number):
    keys = tiny | {"policy": "age", "rounds": 10**6, "eval_every": 100, "checkpoint_seconds": 0.05, "threads": 2}
    Path("script.py").write_text(f"import fedwireless\nprint('once')\nfedwireless.run(folder='run', **{keys!r})\n")
    process = start("-u", "script.py")
    wait_for(Path("run/trials/1/checkpoint.npz").exists, process)
    workers = psutil.Process(process.pid).children()
    for own in [process, *workers * (number == signal.SIGINT)]:  # Ctrl-C goes to them all.
        own.send_signal(number)
    said = process.communicate(timeout=60)[0]  # It ends once no worker holds the pipe.
    assert workers and said.count("once") == 1 and said.count("Traceback") == (number == signal.SIGINT)
    rounds = int(fedwireless.load_run("run").metrics["round"].max()) + 200
    resumed = fedwireless.run(resume="run", rounds=rounds, processes=False)
    whole = fedwireless.run(**keys | {"rounds": rounds, "processes": False})
    np.testing.assert_equal(dict(resumed.metrics), dict(whole.metrics))
