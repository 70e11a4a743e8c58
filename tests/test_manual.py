"""The manual's code runs, the keys that it names exist, and its reference is that of the code."""

import importlib
import inspect
import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest
from helpers import ROOT

import fedwireless
from fedwireless.core import columns
from fedwireless.core.components import GROUPS, builtin_options, choices
from fedwireless.core.options import options_of
from fedwireless.data.sources.in_memory import InMemory
from fedwireless.runs.callbacks import Progress
from fedwireless.simulation import config
from fedwireless.simulation.clients import Clients
from fedwireless.simulation.settings import Settings

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
WITH_CODE = [page for page in PAGES if page.parent.name in ("tutorials", "how-to") or page.name == "README.md"]
RECIPES = sorted((ROOT / "examples/recipes").glob("[!_]*.py"))
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMANDS = {"train": "cli.command", "plot": "cli.plot", "leaderboard": "cli.leaderboard", "describe": "cli.describe"}

OF_EXAMPLES = {"policy.patience", "model.width", "metrics.f1", "metrics.NAME", "data.transform"}
OF_DATASETS = {"data.split", "data.test_split", "data.test_root"}
OF_OTHERS = {
    "resume",
    "install",
    "family",
    "experiment",
    "FUZZ_EXAMPLES",
    "FEDWIRELESS_DATA",
    "RAY_AUTH_MODE",
    "key",
    "train",
}


def known_keys():
    keys = {*options_of(Settings), *GROUPS, *OF_EXAMPLES, *OF_DATASETS, *OF_OTHERS}
    keys |= {f"{group}.{key}" for group in GROUPS for name in choices(group) for key in builtin_options(group, name)}
    keys |= {f"data.{key}" for key in options_of(InMemory)} | {f"{group}._target_" for group in GROUPS}
    functions = fedwireless.load_model, fedwireless.make_env, fedwireless.make_radio, fedwireless.Grant
    return keys | {
        name for own in (*functions, Clients.losses, Clients.seconds) for name in inspect.signature(own).parameters
    }


def unknown_keys(text):
    commands = [code for language, code in BLOCK.findall(text) if language in ("sh", "text")]
    prose, known, unknown = BLOCK.sub("", text), known_keys(), []
    pieces = [*(own for own in re.findall(r"`([^`\n]+)`", prose) if "(" not in own or "='" in own), *commands]
    for word in (word.strip("'\"+,") for piece in pieces for word in piece.split() if "→" not in piece):
        key, is_set, value = word.partition("=")
        is_option = (
            key.partition(".")[0] in GROUPS and re.fullmatch(r"\w+\.\w+", key) and not key.endswith((".npz", ".py"))
        )
        if (is_option or (is_set and re.fullmatch(r"[\w.]+", key))) and not key.startswith("hydra."):
            unknown += [key] * (key not in known)
        if key in GROUPS and re.fullmatch(r"[a-z_,]+", value):
            unknown += [f"{key}={name}" for name in value.split(",") if name not in (*choices(key), "least")]
    return unknown


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_key_and_file_that_a_page_names_exists(page):
    text = page.read_text(encoding="utf-8")
    assert not unknown_keys(text)
    links = re.findall(r"\]\((?!http)([^)#]+)", BLOCK.sub("", text))
    assert not [link for link in links if not (page.parent / link).exists()]


def test_the_check_of_keys_can_fail():
    text = "Set `uplink.antenna` or `rouds=3`.\n```sh\npython -m fedwireless.train policy=rr,best K=3\n```\n"
    assert unknown_keys(text) == ["uplink.antenna", "rouds", "policy=best"]


def test_the_reference_is_that_of_the_code():
    pages = runpy.run_path(str(DOCS / "reference_pages.py"))["pages"]()
    assert not [path.name for path, text in pages.items() if path.read_text(encoding="utf-8") != text], "Run: make docs"


@pytest.mark.parametrize(
    "keys",
    [{"cells": 2, "K": 6}, {"aggregation": "buffered"}, {"uplink": "analog"}, {"model": "kmeans"}, {"model": "linreg"}],
)
def test_every_column_has_a_meaning(tiny, keys):
    result = fedwireless.run(**tiny | keys)
    assert result.metrics.keys() <= columns.METRICS.keys() and result.per_ue.keys() <= columns.OF_EACH_UE.keys()
    assert result.breakdown.classes.keys() <= columns.OF_EACH_CLASS.keys()


def test_the_progress_bar_shows_what_trials_reached():
    bar = Progress()
    bar.on_start({"rounds": 10, "trials": 3})
    for trial, round, accuracy in [(0, 0, 0.5), (0, 10, 0.9), (1, 0, 0.5), (1, 10, 0.8), (2, 0, 0.5)]:
        bar.on_evaluation({"trial": trial, "round": round, "accuracy": accuracy})
        assert "0.500" not in (bar.bar.postfix or "")
    assert bar.bar.postfix == "final accuracy 0.850 in 2 trial(s)"
    bar.on_end()


@pytest.fixture
def small(monkeypatch, tmp_path):
    """Every run in this process gets few rounds and trials."""
    pop_task_keys = config.pop_task_keys

    def shrunk(values):
        values.update(rounds=min(int(values.get("rounds") or 6), 6), trials=min(int(values.get("trials") or 2), 2))
        values["plot"] = False  # Comparisons are still drawn.
        return pop_task_keys(values)

    monkeypatch.setattr(config, "pop_task_keys", shrunk)
    monkeypatch.setattr("sys.argv", ["train"])
    monkeypatch.syspath_prepend(tmp_path)


def run_command(words):
    name, arguments = words[2].removeprefix("fedwireless."), words[3:]
    if name == "theory":
        sys.argv[1:] = arguments
        with pytest.raises(SystemExit) as stop:
            runpy.run_module("fedwireless.theory", run_name="__main__")
        return stop.value.code or 0
    if any("joblib" in word for word in arguments):  # Its workers are other processes.
        arguments = [*(word for word in arguments if not word.startswith("rounds=")), "rounds=1", "K=10", "plot=false"]
    arguments = [re.sub(r"n_trials=\d+", "n_trials=2", word) for word in arguments]
    return importlib.import_module(f"fedwireless.{COMMANDS[name]}").main(arguments)


@pytest.mark.release
@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_code_of_a_page_runs(page, small):
    names = {"__name__": "__main__"}
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if file := re.match(r"# (\w+\.(py|yaml))\n", code):
            Path(file[1]).write_text(code, encoding="utf-8")
            importlib.invalidate_caches()
        elif language == "python":
            exec(code, names)
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                if line.startswith("python -m fedwireless."):
                    assert run_command(shlex.split(line, comments=True)) == 0, line


@pytest.mark.release
@pytest.mark.parametrize("recipe", RECIPES, ids=lambda recipe: recipe.stem)
def test_a_recipe_draws_its_figure(recipe, small):
    runpy.run_path(str(recipe), run_name="__main__")
    assert Path(f"outputs/recipes/{recipe.stem}.png").stat().st_size


def test_the_recipes_use_public_names_alone():
    names = {
        name for recipe in RECIPES for name in re.findall(r"fedwireless(?:\.| import )(\w+)", recipe.read_text("utf-8"))
    }
    assert len(RECIPES) == 17 and names <= {*fedwireless.__all__, "style"}
    assert not [recipe.name for recipe in RECIPES if re.search(r"\._[a-z]", recipe.read_text("utf-8"))]
