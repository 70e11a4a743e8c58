"""The files of a run folder are checked against each other."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT, contents

import fedwireless
from fedwireless import FedWirelessError


@pytest.fixture
def keys(tiny):
    return tiny | {"rounds": 6, "eval_every": 2, "trials": 2, "plot": False}


def edit_lines(path, change):
    Path(path).write_text("".join(change(Path(path).read_text().splitlines(True))))


DAMAGE = {
    "its last row cut": lambda lines: lines[:-1],
    "its last trial cut": lambda lines: lines[:5],
    "only its header": lambda lines: lines[:1],
    "a middle row lost": lambda lines: lines[:2] + lines[3:],
    "a row twice": lambda lines: lines[:3] + lines[2:],
    "its last line cut short": lambda lines: [*lines[:-1], lines[-1][:-5]],
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("has_checksums", [True, False])
def test_damaged_metrics_are_refused_and_written_again(keys, damage, has_checksums):
    fedwireless.run(**keys, folder="run")
    whole = Path("run/metrics.csv").read_bytes()
    if not has_checksums:
        summary = json.loads(Path("run/summary.json").read_text())
        del summary["table_checksums"]
        Path("run/summary.json").write_text(json.dumps(summary))
    edit_lines("run/metrics.csv", DAMAGE[damage])
    with pytest.raises(FedWirelessError, match=r"metrics\.csv.*resume=.* writes it again"):
        fedwireless.load_run("run")
    fedwireless.run(resume="run")
    assert Path("run/metrics.csv").read_bytes() == whole


@pytest.mark.parametrize("name", ["metrics.csv", "ues.csv", "classes.csv"])
def test_a_table_of_another_run_is_refused_and_written_again(keys, name):
    ours = fedwireless.run(**keys | {"data": {"samples_per_ue": 2}}, folder="run")
    fedwireless.run(**keys | {"data": {"samples_per_ue": 2}}, seed=3, folder="other")
    shutil.copy(f"other/{name}", "run")
    with pytest.raises(FedWirelessError, match=name):
        _ = fedwireless.load_run("run").per_class
    fedwireless.run(resume="run")
    assert fedwireless.load_run("run").per_ue["loss"].tolist() == ours.per_ue["loss"].tolist()


def test_a_table_that_a_spreadsheet_has_saved_again_still_loads(keys):
    result = fedwireless.run(**keys, folder="run")
    frame = result.frame().assign(mine=1)
    frame.to_csv("run/metrics.csv", index=False, float_format="%.15g", lineterminator="\r\n", encoding="utf-8-sig")
    pd.testing.assert_frame_equal(fedwireless.load_run("run").frame(), frame, check_dtype=False)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("other/trials/1/checkpoint.npz", "belongs to another run"),
        ("run/trials/0/checkpoint.npz", "belongs to trial 0, and not 1"),
        ("run/trials/1/model.npz", "holds a model, and not a checkpoint"),
    ],
)
def test_a_file_in_a_checkpoints_place_is_refused_and_nothing_is_lost(keys, source, cause):
    fedwireless.run(**keys, folder="run")
    fedwireless.run(**keys | {"theta": 1}, folder="other")
    shutil.copy(source, "run/trials/1/checkpoint.npz")
    before = contents("run")
    with pytest.raises(FedWirelessError, match=cause):
        fedwireless.run(resume="run", rounds=8)
    assert contents("run") == before


def test_a_model_of_another_run_is_refused_unless_it_is_named_itself(keys):
    fedwireless.run(**keys, folder="run")
    fedwireless.run(**keys, seed=3, folder="other")
    shutil.copy("other/trials/0/model.npz", "run/trials/0")
    with pytest.raises(FedWirelessError, match="belongs to another run"):
        fedwireless.load_model("run")
    assert fedwireless.load_model("run/trials/0/model.npz")
    with pytest.raises(FedWirelessError, match="holds a checkpoint, and not a model"):
        fedwireless.load_model("run/trials/0/checkpoint.npz")


def test_a_released_folder_refuses_the_checkpoint_of_another():
    shutil.copytree(ROOT / "tests/format_2/default", "run")
    shutil.copy(ROOT / "tests/format_2/finished/trials/0/checkpoint.npz", "run/trials/0")
    with pytest.raises(FedWirelessError, match=r"disagrees with metrics\.csv"):
        fedwireless.run(resume="run")


@pytest.mark.parametrize("entry", ["config", "status", "final", "data"])
def test_a_summary_that_lacks_an_entry_is_called_damaged(keys, entry):
    summary = fedwireless.run(**keys, folder="run").summary
    Path("run/summary.json").write_text(json.dumps({name: summary[name] for name in summary if name != entry}))
    for action in (fedwireless.load_run, lambda folder: fedwireless.run(resume=folder)):
        with pytest.raises(FedWirelessError, match=f"damaged .it has no {entry}"):
            action("run")
