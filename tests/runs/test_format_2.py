"""Release 0.3.0 wrote tests/format_2. Never write it again: add a migration instead."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

import fedwireless

STORED = ROOT / "tests/format_2"
STOPPED_AT_7 = sorted(path.parent.name for path in STORED.glob("*/metrics_at_20.csv"))


@pytest.fixture(autouse=True)
def folders_and_their_inputs(empty_folder_and_data_root, monkeypatch):
    shutil.copytree(STORED, ".", dirs_exist_ok=True)
    monkeypatch.syspath_prepend(STORED)
    Path("points.csv").write_text("a,b,label\n" + "".join(f"{i % 7},{i % 5 + i % 2 * 3},{i % 2}\n" for i in range(60)))


def assert_numbers_of_the_release(name, result):
    expected = pd.read_csv(f"{name}/metrics_at_20.csv")
    tolerance = 1e-4 if "network" in name else 1e-9
    np.testing.assert_allclose(result.frame()[expected.columns], expected, rtol=tolerance, atol=1e-9)


@pytest.mark.parametrize("fast", [True, False])
@pytest.mark.parametrize("name", STOPPED_AT_7)
def test_every_kind_of_state_resumes_to_the_numbers_of_the_release(name, fast):
    assert fedwireless.load_run(name).metrics["round"].max() == 7
    assert_numbers_of_the_release(name, fedwireless.run(resume=name, fast=fast))


@pytest.mark.parametrize("name", ["buffered_topk", "multi_round_cells"])
def test_a_migrated_run_can_be_saved_and_resumed_again(name):
    shutil.copytree(name, "twice")
    fedwireless.run(resume="twice")
    resumed_twice, unbroken = fedwireless.run(resume="twice", rounds=30), fedwireless.run(resume=name, rounds=30)
    pd.testing.assert_frame_equal(resumed_twice.frame(), unbroken.frame())


def test_a_finished_run_opens_whole_and_is_left_as_it_is():
    before = Path("finished/summary.json").read_bytes()
    stored = fedwireless.load_run("finished")
    assert fedwireless.load_model("finished").predict([[3, -20], [3, 30]]).tolist() == [0, 1]
    assert stored.per_ue["decoded"].sum() == stored.final("decoded")
    assert fedwireless.run(resume="finished").final() == stored.final()
    assert Path("finished/summary.json").read_bytes() == before
