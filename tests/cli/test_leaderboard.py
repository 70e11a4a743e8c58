import csv
import math
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from fedwireless import load_run, run
from fedwireless.cli.leaderboard import main
from fedwireless.core.components import choices
from fedwireless.results import leaderboard as ranking
from fedwireless.runs.leaderboard import TARGETS, scenarios

OWN = """
import fedwireless

class First(fedwireless.Policy):
    def select(self, view):
        return range(self.cell.slots)

class Needy(First):
    def __init__(self, width): ...
"""


@pytest.fixture
def command(capsys, blobs, monkeypatch, tmp_path):
    Path("entrant.py").write_text(OWN)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "entrant", raising=False)
    small = ["data=file", f"data.path={blobs[3]['path']}", "partition=iid", "K=6", "N=4", "rounds=8", "trials=2"]

    def command(*words):
        status = main([*small, "--scenario=deadline", "--target=0.5", *words])
        return status, "".join(capsys.readouterr())

    return command


@pytest.mark.release
def test_it_ranks_a_plug_in_says_what_it_skipped_and_resumes(command):
    status, output = command("entrant.First", "--out", "out")
    assert status == 0 and "Skipped ns: policy=ns has all" in output and "Skipped multi_round: policy.C=2" in output
    with open("out/leaderboard.csv", newline="") as file:
        rows = {row["policy"]: row for row in csv.DictReader(file)}
    assert set(rows) == {"First", *choices("policy")} and rows["ns"]["skipped"] and not rows["First"]["skipped"]
    assert Path("out/leaderboard.png").exists()
    folder = Path("out/deadline/policy=entrant.First")
    assert float(rows["First"]["final"]) == pytest.approx(load_run(folder).final("accuracy").mean())

    written = (folder / "metrics.csv").stat().st_mtime_ns
    status, again = command("entrant.First", "--out", "out")
    assert status == 0 and "First" in again and output.startswith(again)
    assert (folder / "metrics.csv").stat().st_mtime_ns == written
    status, output = command("--out", "out", "seed=1")
    assert status == 2 and "changed setting: seed=1" in output


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("nowhere.Mine", "Cannot import"),
        ("Mine", "module.Class"),
        ("age", "built in"),
        ("entrant.Needy", "runs in no scenario"),
        ("policy=rr", "runs every policy"),
        ("trails=3", "trials"),
        ("policy.widht=3", "policy.widht"),
        ("K=10,20", "one value"),
        ("resume=out", "--out"),
        ("model=kmeans", "classifier"),
        ("--target=75", "fraction"),
    ],
)
def test_bad_input_is_refused_before_any_run(command, word, message):
    status, output = command(word)
    assert status == 2 and message in output and not list(Path().glob("outputs/*"))


def test_every_preset_takes_every_policy_but_ns_under_a_deadline():
    skipped = {scenario.name: list(scenario.skipped) for scenario in scenarios(list(TARGETS), [], {})}
    assert skipped == {"paper": [], "harsh": [], "cell": [], "deadline": ["ns"], "devices": []}


def test_each_method_enters_in_its_stronger_form_unless_the_user_says_otherwise():
    def options(**overrides):
        configs = scenarios(["cell"], [], overrides)[0].configs
        pairs = {"fastest": "pool", "oort": "pacer", "importance": "normalise"}
        return [configs[policy].policy.options[option] for policy, option in pairs.items()]

    assert options() == [7, True, True]
    assert options(N=10, policy={"pacer": False}) == [15, False, True]


def test_an_override_keeps_a_presets_options_unless_it_replaces_their_choice():
    def config(**overrides):
        return scenarios(["deadline"], [], overrides)[0].configs["rs"]

    assert config(uplink="rate").uplink == config().uplink and config().uplink.options["deadline"]
    assert config(uplink="threshold", partition="shards").partition.name == "shards"


def test_ranks_follow_each_cost_and_a_miss_has_none(tiny):
    real = run(**tiny | {"rounds": 4, "eval_every": 1, "trials": 3})

    def reaching(rounds, seconds_a_round):
        played = real.metrics["round"]
        accuracy = (played >= np.repeat(rounds, 5)).astype(float)
        columns = {"accuracy": accuracy, "seconds": seconds_a_round * played, "joules": 1.0 * played}
        return replace(real, metrics=real.metrics | columns)

    results = {
        "misses": reaching([1, 1, 9], 0.1),
        "behind": reaching([2, 3, 4], 1.0),  # One round later in each trial, which only pairing shows.
        "close": reaching([3, 1, 3], 10.0),
        "first": reaching([1, 2, 3], 5.0),
        "broken": replace(real, summary=real.summary | {"status": "diverged"}),
    }
    board = ranking.board("made up", results, 0.5, {})
    first, close, behind, misses = board.rows
    assert [row["policy"] for row in board.rows] == ["first", "close", "behind", "misses"]
    assert [(row["rounds_rank"], row["seconds_rank"]) for row in (first, close, behind)] == [(1, 2), (2, 3), (3, 1)]
    assert close["rounds_close_to_first"] and not behind["rounds_close_to_first"]
    assert first["seconds_to_target"] == 10 and math.isnan(misses["seconds_rank"])
    text = ranking.as_text(board)
    assert "2/3" in text and ">=2.3" in text and "Skipped broken: It diverged." in text
