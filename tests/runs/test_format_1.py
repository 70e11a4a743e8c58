"""The releases wrote format_1 and format_1_costs. Never write them again: add a migration instead."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import ROOT

import fedwireless

STOPPED_AT_7 = sorted(path.parent.name for path in (ROOT / "tests/format_1").glob("*/metrics_at_20.csv"))


def goes_another_way(name):
    """Whether the installed libraries differ from those that wrote the folder in a way that this run feels.

    NumPy 1 breaks a tie in the first round of this trace otherwise, and an older torch draws other masks for dropout.
    """
    if name == "pf_trace_quantise":
        return np.__version__.startswith("1.")
    if name == "torch_plug_ins":
        with torch.random.fork_rng():
            torch.manual_seed(0)
            return torch.nn.functional.dropout(torch.ones(12)).nonzero().ravel().tolist() != [2, 6, 7, 9, 10, 11]
    return False


@pytest.fixture(autouse=True)
def folders_and_their_inputs(empty_folder_and_data_root):
    shutil.copytree(ROOT / "tests/format_1", ".", dirs_exist_ok=True)
    Path("points.csv").write_text("a,b,label\n" + "".join(f"{i % 7},{i % 5 + i % 2 * 3},{i % 2}\n" for i in range(40)))
    rows = (",".join(str((7 * row + 5 * ue * ue) % 13 - 5.5) for ue in range(6)) for row in range(9))
    Path("sinr.csv").write_text("u,v,w,x,y,z\n" + "\n".join(rows) + "\n")


@pytest.mark.parametrize("name", ["linear", "neural"])
def test_a_run_opens_and_continues(name):
    stored = fedwireless.load_run(name)
    assert fedwireless.load_model(name).predict([[3, -20], [3, 30]]).tolist() == [0, 1]
    assert fedwireless.compare(name).table()["final"][0] == stored.final().mean()
    extended, fresh = fedwireless.run(resume=name, rounds=30), fedwireless.run(**stored.config | {"rounds": 30})
    assert extended.final("decoded") == fresh.final("decoded")
    assert extended.final("objective") == pytest.approx(fresh.final("objective"), rel=1e-4)


@pytest.mark.parametrize("name", STOPPED_AT_7)
def test_every_kind_of_state_resumes_to_the_numbers_of_the_release(name):
    expected = pd.read_csv(f"{name}/metrics_at_20.csv")
    resumed = fedwireless.run(resume=name, rounds=20).frame()
    if goes_another_way(name):  # The stored rows stay, and the run goes on to its end.
        assert resumed["round"].tolist() == expected["round"].tolist()
        expected = expected.query("round <= 7")
        resumed = resumed[: len(expected)]
    is_neural = "head" in name or "torch" in name
    np.testing.assert_allclose(resumed[expected.columns], expected, rtol=1e-4 if is_neural else 1e-9, atol=1e-9)


@pytest.mark.parametrize("name", ["multi_round_cocoa_paper", "pf_trace_quantise", "rr_frozen_head", "plug_ins"])
def test_a_resumed_run_gets_the_costs_of_its_earlier_rows(name):
    resumed = fedwireless.run(resume=name, rounds=20)
    if goes_another_way(name):  # The radio does not repeat the stored rounds, so their costs stay unknown.
        assert resumed.frame().query("round <= 7")["seconds"].isna().all()
        return
    fresh, costs = fedwireless.run(**resumed.config), ["seconds", "joules", "bits"]
    np.testing.assert_allclose(resumed.frame()[costs], fresh.frame()[costs], equal_nan=False)


def test_a_resumed_run_of_format_1_has_no_joules_for_each_ue():
    shutil.copytree(ROOT / "tests/format_1_costs", "run")
    expected = pd.read_csv("run/metrics_at_20.csv")
    assert "joules" not in fedwireless.load_run("run").per_ue
    resumed = fedwireless.run(resume="run", rounds=20, trials=2, plot=True)
    np.testing.assert_allclose(resumed.frame().query("trial == 0")[expected.columns], expected, rtol=1e-9)
    assert Path("run/ues.csv").read_text().splitlines()[1].endswith(",")
    joules = fedwireless.load_run("run").per_ue["joules"].reshape(2, -1)
    assert np.isnan(joules[0]).all() and joules[1].sum() == pytest.approx(resumed.final("joules")[1])
