"""Slow checks of the whole product. `make test-release` runs them."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from helpers import ROOT, python

pytestmark = pytest.mark.release

NO_NETWORK = """
import sys

def refuse(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo"):
        raise SystemExit("the network was used")

sys.addaudithook(refuse)
"""


def call(*command, cwd=None):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("way", ["wheel", "git", "folder", "editable"])
def test_an_installed_copy_runs_the_main_job_offline(tmp_path, way):
    checkout, empty, own_python = tmp_path / "checkout", tmp_path / "empty", tmp_path / "venv/bin/python"
    for name in ("fedwireless", "conf"):
        shutil.copytree(ROOT / name, checkout / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, checkout)
    empty.mkdir()

    # A new environment that borrows the dependencies of this one, but not its .pth files, so not its fedwireless.
    call(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    (packages,) = tmp_path.glob("venv/lib/*/site-packages")
    (packages / "zz_borrowed.pth").write_text(sysconfig.get_path("purelib") + "\n")
    (packages / "sitecustomize.py").write_text(NO_NETWORK)
    source = ["-e", checkout] if way == "editable" else [checkout]
    if way == "wheel":
        call(sys.executable, "-m", "build", "--no-isolation", checkout)  # By way of the source archive.
        source = list(checkout.glob("dist/*.whl"))
    if way == "git":
        for words in ("init", "add .", "-c user.name=test -c user.email=test@localhost commit -m all"):
            call("git", *words.split(), cwd=checkout)
        source = [f"git+{checkout.as_uri()}"]
    call(own_python, "-m", "pip", "install", "--no-index", "--no-deps", "--no-build-isolation", "-I", *source)

    home = checkout if way == "editable" else packages
    assert call(own_python, "-c", "import fedwireless as f; print(f.__file__)", cwd=empty).startswith(str(home))
    for folder in (empty, checkout) if way in ("folder", "editable") else (empty,):
        assert "accuracy" in call(own_python, "-m", "fedwireless.train", "policy=rr", "theta=-25", cwd=folder)
        assert list(folder.glob("outputs/*/curves.png"))
    preset = ["+experiment=svm", "rounds=10", "trials=1", "plot=false"]
    assert "summary.csv" in call(own_python, "-m", "fedwireless.train", *preset, cwd=empty)
    assert "leaderboard.csv" in call(own_python, "-m", "fedwireless.leaderboard", "rounds=4", "trials=1", cwd=empty)


@pytest.mark.parametrize("settings", ["algorithm='cocoa'", "algorithm='fedavg'", "model='cnn', K=10"])
def test_results_do_not_depend_on_how_the_kernels_were_optimised(tmp_path, settings):
    code = f"import fedwireless as f; print(f.run({settings}, rounds=5, trials=1).metrics['objective'].tolist())"
    assert python("-c", code) == python("-c", code, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_LOOP_VECTORIZE="0")


def test_every_experiment_runs_in_quick_mode():
    python("-m", "experiments", "--quick", "--out", "out")
    made = {path.name for path in Path("out").iterdir()}
    assert made >= {
        f"{name}.png" for name in ("rounds_vs_g", "rounds_vs_theta", "rounds_vs_n", "svm", "cnn", "age_0.9")
    }
    assert made >= {"algorithms.pdf", "decoding_rates.md", "claims.md", "age.md", "cost_vs_theta.png"}
    assert made >= {"damping.md", "advice.png", "uplinks_vs_error.png", "uplinks_vs_antennas.png"}
    assert made >= {"stragglers.png", "duplex.png", "cells.md", "cloud.png"}


def test_the_benchmark_runs_in_quick_mode():
    output = python("-m", "experiments.benchmark", "peers", "--quick")
    assert output.count("\n| plain loop, 1 thread |") == output.count("rounds | ms a round") == 2


def test_the_learned_policy_is_ranked():
    output = python("-m", "examples.learned_policy", 256)
    assert "Learned " in output and "\n  11  " in output
