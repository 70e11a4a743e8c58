import importlib
from pathlib import Path

import numpy as np
import plugins
import pytest

from fedwireless import FedWirelessError, compare, run, sweep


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
