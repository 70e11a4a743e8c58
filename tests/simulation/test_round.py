"""Every fast path against the plain round."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import finish, make_trial, python

import fedwireless
from fedwireless.core.components import choices
from fedwireless.core.fast_paths import usable_fast_path
from fedwireless.fast.compiled_forms import compiled_forms
from fedwireless.learning.algorithms.cocoa import Cocoa
from fedwireless.learning.algorithms.fedavg import FedAvg
from fedwireless.radio.channels.ideal import Ideal
from fedwireless.radio.policies.rr import RoundRobin
from fedwireless.results.summary import report
from fedwireless.simulation.engine import Engine


@pytest.fixture
def settings(tiny):
    np.savetxt("sinr.csv", np.random.default_rng(0).normal(2, 6, (9, 12)), delimiter=",")
    return tiny | {"rounds": 31, "eval_every": 15}


def channel_named(name):
    options = {"trace": {"path": str(Path("sinr.csv").resolve()), "repeat": True}, "ppp": {"correlation": 0.5}}
    return {"name": name, **options.get(name, {})}


def assert_same_trials(settings, rounding=1e-9):
    fast, plain = (finish(make_trial(fast=fast, **settings)) for fast in (True, False))
    np.testing.assert_array_equal(fast.ledger.times_decoded, plain.ledger.times_decoded)
    np.testing.assert_allclose(
        fast.algorithm.export()[0]["weights"], plain.algorithm.export()[0]["weights"], atol=rounding
    )
    pd.testing.assert_frame_equal(pd.DataFrame(fast.rows), pd.DataFrame(plain.rows), rtol=10 * rounding)
    assert plain.ledger.times_decoded.any()


def combinations():
    """Every policy with every channel and algorithm. The quick tests take a fifth, in which each pair occurs once."""
    policies = [*choices("policy"), {"name": "pf", "memory": 4}, "plugins.Lottery"]
    algorithms = ["cocoa", "cocoa_paper", "fedavg", "fedvarp", "scaffold"]
    for numbered in itertools.product(enumerate(policies), enumerate(choices("channel")), enumerate(algorithms)):
        numbers, values = zip(*numbered, strict=True)
        yield pytest.param(*values, marks=pytest.mark.release if sum(numbers) % 5 else ())


@pytest.mark.parametrize(("policy", "channel", "algorithm"), list(combinations()), ids=str)
def test_fast_paths_give_what_plain_rounds_give(settings, policy, channel, algorithm):
    if algorithm.startswith("cocoa"):  # The plain solver is slow, and test_plain_solver.py takes more passes.
        algorithm = {"name": algorithm, "passes": 1}
    settings |= {"rounds": 13, "eval_every": 6}
    assert_same_trials(
        settings | {"policy": policy, "channel": channel_named(channel), "algorithm": algorithm, "theta": -8}
    )


@pytest.mark.parametrize("algorithm", ["feddyn", "fednova", "fedprox"])
def test_so_do_the_other_baselines(settings, algorithm):
    algorithm = {"name": algorithm, "epochs": 1, "batch_size": 2}
    assert_same_trials(settings | {"algorithm": algorithm, "partition": "quantity", "theta": -8, "rounds": 13})


def test_so_does_the_head_of_a_network(settings):
    assert_same_trials(settings | {"model": "mlp", "algorithm": {"name": "cocoa", "warmup": 3}}, rounding=1e-4)


@pytest.mark.parametrize(
    ("fast", "policy", "plain_rounds", "plain_steps"),
    [(False, "rs", 31, 31), (True, "age", 31, 0), (True, "rs", 0, 0)],
)
def test_the_path_that_is_taken(settings, monkeypatch, fast, policy, plain_rounds, plain_steps):
    calls = []
    for owner, name in [(Engine, "play_round"), (Cocoa, "step")]:
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given, f=original: calls.append(f.__name__) or f(*given))
    finish(make_trial(fast=fast, **settings, policy=policy))
    assert (calls.count("play_round"), calls.count("step")) == (plain_rounds, plain_steps)


def test_queued_uploads_are_learned_before_the_model_is_read(settings):
    fast, plain = (make_trial(fast=fast, **settings, policy="multi_round") for fast in (True, False))
    for trial in (fast, plain):
        for _ in range(5):
            trial.engine.play_round()
    assert fast.algorithm.aggregation == 2 and len(fast.learner.buffers[0].waiting) == 1
    np.testing.assert_allclose(fast.algorithm.weights, plain.algorithm.weights, atol=1e-12)


@pytest.mark.parametrize(
    ("group", "base", "path", "member"),
    [
        ("channel", Ideal, "draw", "draw"),
        ("policy", RoundRobin, "select_block", "select"),
        ("policy", RoundRobin, "select_block", "observe"),
        ("algorithm", FedAvg, "learn_block", "step"),
        ("algorithm", FedAvg, "learn_block", "train_ues"),
        ("algorithm", FedAvg, "learn_block", "combine_updates"),
        ("algorithm", Cocoa, "learn_block", "step"),
        ("algorithm", Cocoa, "learn_block", "solve"),
    ],
)
def test_a_fast_path_lapses_for_a_subclass_that_overrides_its_work(settings, group, base, path, member):
    calls = []

    def counted(self, *given, **named):
        calls.append(member)
        return getattr(base, member)(self, *given, **named)

    def trial_with(**members):
        trial = finish(make_trial(**settings | {"channel": "ideal", group: type("Mine", (base,), members)}))
        return trial.first_cell.parts[group]

    def has_fast_path(part):
        return getattr(compiled_forms(part), path) if group == "algorithm" else usable_fast_path(part, path)

    assert has_fast_path(trial_with())
    assert not has_fast_path(trial_with(**{member: counted}))
    assert len(calls) == 31


def test_a_policy_may_leave_slots_unused(settings):
    assert_same_trials(settings | {"policy": {"_target_": "plugins.Fixed", "ues": [7, 2]}, "theta": -20})


@pytest.mark.parametrize("keys", [{}, {"aggregation": "buffered"}, {"cells": 2}, {"model": "mlp"}], ids=str)
@pytest.mark.parametrize("half", ["train_ues", "combine_updates"])
def test_without_fast_paths_the_code_that_one_reads_is_the_code_that_runs(tiny, monkeypatch, keys, half):
    monkeypatch.setattr(FedAvg, half, lambda *given: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        fedwireless.run(**tiny | keys, algorithm="fedavg", fast=False)


@pytest.mark.release
def test_without_fast_paths_their_package_is_never_loaded():
    script = """
import sys, fedwireless
for keys in ({}, {"algorithm": "fedavg"}, {"model": "mlp", "data.test_samples": 20}):
    fedwireless.run(fast=False, K=4, N=2, rounds=2, trials=1, **keys)
fedwireless.make_radio(fast=False).run(2)
assert not [name for name in sys.modules if name.startswith("fedwireless.fast")]
"""
    python("-c", script)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"fast": False}, "plain, because fast=false"),
        ({}, "fast: rounds in blocks, a compiled form of the algorithm ("),
        ({"policy": "age", "compression": "topk"}, "fast: the channel drawn ahead, compiled local training ("),
        ({"model": "mlp"}, "fast: rounds in blocks, the fast trainer for networks ("),
    ],
)
def test_the_report_says_which_path_ran(tiny, keys, words):
    assert f"code path    {words}" in report(fedwireless.run(**tiny | keys))


def test_the_radio_alone_has_a_plain_path_too():
    fast, plain = (fedwireless.make_radio(policy="pf", fast=fast).run(30) for fast in (True, False))
    np.testing.assert_array_equal(fast.decoded, plain.decoded)
    np.testing.assert_allclose(fast.sinr_db, plain.sinr_db)


@pytest.mark.parametrize("method", ["take_arrivals", "learn", "step", "trained", "local_models"])
@pytest.mark.parametrize("keys", [{"policy": "importance"}, {"uplink": "analog"}, {"policy": "multi_round"}], ids=str)
def test_the_adapter_for_a_whole_step_does_what_the_learner_does(tiny, keys, method):
    calls = []

    def counted(self, *given):
        calls.append(method)
        return getattr(FedAvg, method)(self, *given)

    adapted = fedwireless.run(**tiny | keys, algorithm=type("Mine", (FedAvg,), {method: counted}), fast=False)
    assert calls
    pd.testing.assert_frame_equal(
        adapted.frame(), fedwireless.run(**tiny | keys, algorithm="fedavg", fast=False).frame()
    )


def test_the_report_does_not_name_a_compiled_form_that_granted_probabilities_ruled_out(tiny):
    paths = fedwireless.run(**tiny, algorithm="fedavg", policy="importance").summary["fast_paths"]
    assert paths == ["the channel drawn ahead", "compiled local training"]


def test_the_report_says_if_a_resume_has_changed_the_path(tiny):
    fedwireless.run(**tiny, folder="run")
    assert "other path" not in report(fedwireless.run(resume="run", rounds=40))
    assert "rounds from before a resume ran on the other path" in report(fedwireless.run(resume="run", fast=False))


def test_reports_that_a_policy_asks_for_at_its_start_are_paid_once():
    class AsksFirst(fedwireless.Policy):
        def start(self):
            self.order = np.argsort(self.clients.losses(np.arange(self.cell.num_ues)))

        def select(self, view):
            return self.order[: self.cell.slots]

    fedwireless.check(AsksFirst)
