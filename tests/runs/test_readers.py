"""Windows refuses to replace or delete a file that another program is reading."""

import collections
import itertools
from pathlib import Path

import numpy as np
import pytest

import fedwireless
from fedwireless.core.errors import ConfigError, StorageError


@pytest.fixture
def block(monkeypatch):
    """Make a method of ``Path`` fail for each file for which ``is_open`` says so."""
    monkeypatch.setattr("fedwireless.core.storage._PAUSES", (0, 0, 0))

    def block(method, is_open):
        original = getattr(Path, method)

        def blocked(path, *arguments, **options):
            if is_open(path):
                raise PermissionError(13, "Access is denied")
            return original(path, *arguments, **options)

        monkeypatch.setattr(Path, method, blocked)

    return block


def test_a_run_waits_for_readers(tiny, block):
    turns = collections.defaultdict(lambda: itertools.cycle([True, True, False]))  # Each file has its own.
    block("replace", lambda path: next(turns[path]))
    fedwireless.run(folder="run", checkpoint_seconds=0, **tiny)
    np.testing.assert_equal(fedwireless.load_run("run").metrics, fedwireless.run(**tiny).metrics)


def test_a_refused_run_waits_to_free_its_folder(tiny, block):
    turns = iter([True, True, False])
    block("unlink", lambda path: path.name == "summary.json" and next(turns))
    with pytest.raises(ConfigError, match="cannot each have one"):
        fedwireless.run(folder="run", **tiny | {"K": 500})
    assert not Path("run/summary.json").exists()


def test_a_checkpoint_that_stays_open_is_skipped(tiny, block):
    notes = []

    class Listener(fedwireless.Callback):
        def on_note(self, text):
            notes.append(text)

    block("replace", lambda path: "checkpoint" in path.name and not notes)
    result = fedwireless.run(folder="run", checkpoint_seconds=0, callbacks=[Listener()], threads=1, **tiny)
    assert result.status == "complete"
    assert notes == ["Skipped a checkpoint of trial 0: another program has the last one open."]


def test_a_result_that_stays_open_is_named(tiny, block):
    block("replace", lambda path: "metrics.csv" in path.name)
    with pytest.raises(StorageError, match=r"metrics.csv.*Close the program"):
        fedwireless.run(folder="run", **tiny)


def test_a_log_that_tensorboard_keeps_open_is_emptied(tiny, block):
    fedwireless.run(folder="run", tensorboard=True, **tiny)
    (old,) = Path("run/tensorboard").iterdir()
    block("unlink", lambda path: path == old)
    assert fedwireless.run(resume="run", rounds=30).status == "complete"
    assert old.read_bytes() == b""
