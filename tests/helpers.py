"""Shared by the tests."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import fedwireless
from fedwireless.simulation.assembly import load_data
from fedwireless.simulation.config import configure
from fedwireless.simulation.learning_side import NoLearning
from fedwireless.simulation.paths import trial_class
from fedwireless.simulation.radio_only import Radio

ROOT = Path(__file__).parents[1]


def make_trial(index=0, fast=True, **settings):
    config = configure(settings)
    build = trial_class(fast and config.settings.fast)
    return build(config, *load_data(config.new_parts()), index, config.settings.threads or 1)


def transmit(trial, rounds):
    """The uploads of the trial's next rounds, of which its algorithm hears nothing."""
    trial.engine.learner = NoLearning(trial.learner.workload(0, 0), trial.learner.payload(0))
    return Radio(trial.engine).transmit(rounds)


def finish(trial):
    for _ in trial.advance():
        pass
    return trial


def held(trial):
    """The features and targets of all the UEs' samples, in the UEs' order."""
    samples = trial.algorithm.task.samples
    return samples.x[samples.rows], samples.y


def assert_mean(values, expected, slack=0.0):
    """Within four standard errors, and ``slack`` for the error of ``expected`` itself."""
    values = np.asarray(values, float)
    error = np.hypot(values.std(axis=0, ddof=1) / np.sqrt(len(values)), slack)
    assert np.all(np.abs(values.mean(axis=0) - expected) <= 4 * error), (values.mean(axis=0), expected, error)


def start(*arguments, **variables):
    """Python in a process of its own, which finds the package and the tests' plug-ins."""
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")]), **variables}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def python(*arguments, **variables):
    """The output of a command that must succeed."""
    process = start(*arguments, **variables)
    output = process.communicate()[0]
    assert process.returncode == 0, output
    return output


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None, process.communicate()[0]
        time.sleep(0.01)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file() and path.name != ".lock"}


def rounds_of(**keys):
    """The view and the outcome of each round of a trial."""
    simulation, played = fedwireless.Simulation(**keys), []
    while not simulation.done:
        played.append((simulation.observe(), simulation.act()))
    return played
