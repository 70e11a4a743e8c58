import errno
import shutil
import signal
from pathlib import Path

import numpy as np
import plugins
import pytest
from helpers import contents, start, wait_for

import fedwireless
from fedwireless.core.errors import ConfigError, PluginError, StorageError

CNN = {"model": "cnn", "data": {"samples_per_ue": 20, "test_samples": 50}, "trials": 1}


class Crash(fedwireless.Callback):
    def __init__(self, trial, round):
        self.at = (trial, round)

    def on_progress(self, trial, round):
        if (trial, round) >= self.at:
            raise SystemExit


def metrics(folder):
    return Path(folder, "metrics.csv").read_bytes()


@pytest.mark.parametrize(
    "settings",
    [
        {"policy": "pf"},
        {"policy": "age", "channel": {"mobile": True, "correlation": 0.7, "shadowing_db": 3}},
        {"policy": {"name": "multi_round", "C": 3}, "algorithm": {"name": "cocoa_paper", "init": "random"}},
        {"policy": "ns", "compression": "quantise", "algorithm": {"beta": 0.1}},
        {"algorithm": {"name": "fedavg", "server": "adam", "weighting": "inverse_probability"}, "compression": "topk"},
        {"policy": {"_target_": plugins.Lottery, "boost": 3}, "channel": plugins.Rayleigh, "algorithm": plugins.Median},
        {"policy": plugins.Hoarder, "channel": plugins.InPlace},
        {"policy": "networks.Learned"},
        {"model": "networks.Normalised"},
        CNN,
        CNN | {"algorithm": {"name": "cocoa", "warmup": 3}},
        CNN | {"algorithm": {"name": "cocoa", "warmup": 12}, "compression": "topk"},
    ],
)
def test_a_crashed_and_extended_run_equals_a_straight_one(tiny, settings):
    settings = tiny | settings | {"eval_every": 5, "checkpoint_seconds": 0}
    fedwireless.run(folder="straight", **settings)
    with pytest.raises(SystemExit):
        fedwireless.run(folder="broken", callbacks=[Crash(0, 7)], **settings | {"rounds": 13, "trials": 1})
    fedwireless.run(resume="broken")
    fedwireless.run(resume="broken", **settings)
    assert metrics("broken") == metrics("straight")


@pytest.mark.parametrize("words", [["policy=pf", "trials=3", "rounds=200"], ["model=cnn", "K=20", "rounds=30"]])
@pytest.mark.release
def test_sigkill_loses_nothing(train, words):
    process = start("-m", "fedwireless.train", *words, "plot=false", "checkpoint_seconds=0", "hydra.run.dir=killed")
    wait_for(Path("killed/trials/0/checkpoint.npz").exists, process)
    process.kill()
    process.communicate()
    killed = fedwireless.load_run("killed")
    assert killed.status == "running" and len(killed.metrics["round"])
    assert (
        train("resume=killed", "checkpoint_seconds=30")[0]
        == train(*words, "plot=false", "hydra.run.dir=straight")[0]
        == 0
    )
    assert metrics("killed") == metrics("straight")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_keeps_what_was_done(tiny, number):
    class Signal(fedwireless.Callback):
        def on_evaluation(self, row):
            if (row["trial"], row["round"]) == (1, 10):
                signal.raise_signal(number)

    handler = signal.getsignal(number)
    with pytest.raises(KeyboardInterrupt, match="resume=run"):
        fedwireless.run(folder="run", callbacks=[Signal()], **tiny)
    assert signal.getsignal(number) is handler
    stopped = fedwireless.load_run("run")
    assert (stopped.status, stopped.final("round").tolist()) == ("interrupted", [20, 10])
    np.testing.assert_equal(fedwireless.run(resume="run").metrics, fedwireless.run(**tiny).metrics)


@pytest.mark.parametrize(
    "change",
    [{"theta": 3}, {"policy": "rr"}, {"algorithm": "fedavg"}, {"algorithm.passes": 2}, {"rounds": 10}, {"trials": 1}],
)
def test_a_changed_setting_is_refused_by_name(tiny, change):
    fedwireless.run(folder="run", **tiny)
    before, ((key, value),) = contents("run"), change.items()
    with pytest.raises(ConfigError, match=f"Cannot resume.* {key}={value}"):
        fedwireless.run(resume="run", **change)
    assert contents("run") == before


def test_data_may_move_but_not_change(tiny, blobs):
    fedwireless.run(folder="run", **tiny)
    with pytest.raises(ConfigError, match="the data has changed"):
        fedwireless.run(resume="run", data={"path": blobs[3]["path"]})
    assert (
        fedwireless.run(resume="run", rounds=30, data={"path": shutil.copy(blobs[2]["path"], "moved.npz")}).status
        == "complete"
    )


@pytest.mark.parametrize(
    "damage", [lambda data: data[:200], lambda data: b"", lambda data: data[:180] + b"oops" + data[184:]]
)
def test_a_damaged_checkpoint_is_named_and_destroys_nothing(tiny, damage):
    fedwireless.run(folder="run", **tiny)
    path = Path("run/trials/1/checkpoint.npz")
    path.write_bytes(damage(path.read_bytes()))
    before = contents("run")
    with pytest.raises(StorageError, match=r"1/checkpoint.npz is damaged.*delete it"):
        fedwireless.run(resume="run", rounds=30)
    assert contents("run") == before
    path.unlink()
    np.testing.assert_equal(
        fedwireless.run(resume="run", rounds=30).metrics, fedwireless.run(**tiny | {"rounds": 30}).metrics
    )


@pytest.mark.parametrize("writes_left", range(9))
def test_a_disk_that_fills_at_any_write_destroys_nothing(tiny, monkeypatch, writes_left):
    fedwireless.run(folder="run", **tiny)
    writes = iter(range(writes_left))

    def fsync(descriptor):
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", fsync)
        with pytest.raises(StorageError, match="No space left"):
            fedwireless.run(resume="run", rounds=30)
    assert fedwireless.load_run("run").final("round").min() >= 20
    np.testing.assert_equal(
        fedwireless.run(resume="run", rounds=30).metrics, fedwireless.run(**tiny | {"rounds": 30}).metrics
    )


def test_state_that_cannot_be_saved_is_named_before_training(tiny):
    class Odd(plugins.Lottery):
        def start(self):
            super().start()
            self.thing = iter([])

        def select(self, view):
            raise AssertionError

    with pytest.raises(PluginError, match=r"Odd.thing"):
        fedwireless.run(folder="run", policy=Odd, **tiny)


def test_a_later_format_is_refused(tiny):
    fedwireless.run(folder="run", **tiny)
    path = Path("run/summary.json")
    path.write_text(path.read_text().replace('"format_version": 3', '"format_version": 4'))
    with pytest.raises(StorageError, match="Upgrade fedwireless"):
        fedwireless.load_run("run")
