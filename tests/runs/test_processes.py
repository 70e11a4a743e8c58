"""Trials in other processes give the same numbers, news and files, and leave nothing behind."""

import os
import shutil
import signal
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import ROOT, start, wait_for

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


@pytest.mark.parametrize("folder", [None, "run"])
@pytest.mark.release
def test_the_run_goes_on_if_the_workers_folder_is_deleted(tiny, folder, monkeypatch, capfd):
    class Deleting(fedwireless.Callback):
        def on_evaluation(self, row):
            if (row["trial"], row["round"]) == (0, 18):
                (board,) = Path("temporary").glob("fedwireless-*")
                shutil.rmtree(board)

    Path("temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(Path("temporary").absolute()))
    policy, keys = waiting_policy(lambda: time.sleep(0.05)), tiny | {"trials": 3, "eval_every": 2}
    alone = fedwireless.run(policy={"_target_": policy, "waits": False}, processes=False, **keys)
    helped = fedwireless.run(policy=policy, processes=True, threads=2, callbacks=[Deleting()], folder=folder, **keys)
    np.testing.assert_equal(dict(helped.metrics), dict(alone.metrics))
    assert "Traceback" not in capfd.readouterr().err and not list(Path("temporary").glob("fedwireless-*"))


# Python runs this file as it starts. It holds each worker up, so that a signal finds it loading.
SLOW_START = """
import os, sys, time
if any("popen_loky" in word for word in sys.orig_argv):
    open(f"{os.getpid()}.loading", "w").close()
    while not os.path.exists("go"):
        time.sleep(0.01)
"""
LONG_RUN = ["policy=age", "rounds=1000000", "eval_every=100", "checkpoint_seconds=0.05"]
JOBLIB = ["-m", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "hydra.sweep.dir=out"]


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("words", [["threads=2"], [*JOBLIB, "N=2,3"]], ids=["trials", "joblib"])
@pytest.mark.release
def test_ctrl_c_while_workers_load_prints_no_traceback(tiny_words, words):
    Path("sitecustomize.py").write_text(SLOW_START)
    path = os.pathsep.join([str(ROOT), os.getcwd()])
    process = start("-m", "fedwireless.train", *tiny_words, *LONG_RUN, *words, PYTHONPATH=path)
    try:
        wait_for(lambda: any(Path().glob("*.loading")), process)
        for member in [process, *psutil.Process(process.pid).children()]:
            member.send_signal(signal.SIGINT)
        Path("go").touch()
        said = process.communicate(timeout=120)[0]
    finally:
        process.kill()
    assert process.returncode == 130 and "Traceback" not in said and "KeyboardInterrupt" not in said, said


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.release
def test_a_killed_joblib_sweep_leaves_neither_a_busy_nor_an_idle_worker(tiny_words):
    process = start("-m", "fedwireless.train", *tiny_words, *LONG_RUN, *JOBLIB, "N=range(2,3)")
    wait_for(Path("out/N=2/trials/0/checkpoint.npz").exists, process)
    children = psutil.Process(process.pid).children()
    process.kill()
    try:
        process.communicate(timeout=60)  # It ends once no worker holds the pipe.
    finally:
        for child in children:
            with suppress(psutil.NoSuchProcess):
                child.kill()
