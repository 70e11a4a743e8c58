"""Every fast path against the plain round."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import finish, make_trial

from fedwireless.core.components import choices
from fedwireless.core.fast_paths import chosen
from fedwireless.learning.algorithms.cocoa import Cocoa
from fedwireless.learning.algorithms.fedavg import FedAvg
from fedwireless.radio.channels.ideal import Ideal
from fedwireless.radio.policies.rr import RoundRobin
from fedwireless.simulation.engine import Engine


@pytest.fixture
def settings(tiny):
    np.savetxt("sinr.csv", np.random.default_rng(0).normal(2, 6, (9, 12)), delimiter=",")
    return tiny | {"rounds": 31, "eval_every": 15}


def channel_named(name):
    options = {"trace": {"path": str(Path("sinr.csv").resolve()), "repeat": True}, "ppp": {"correlation": 0.5}}
    return {"name": name, **options.get(name, {})}


def assert_same_trials(settings):
    fast, plain = (finish(make_trial(fast=fast, **settings)) for fast in (True, False))
    np.testing.assert_array_equal(fast.ledger.times_decoded, plain.ledger.times_decoded)
    np.testing.assert_allclose(fast.algorithm.export()[0]["weights"], plain.algorithm.export()[0]["weights"], atol=1e-9)
    pd.testing.assert_frame_equal(pd.DataFrame(fast.rows), pd.DataFrame(plain.rows), rtol=1e-8)
    assert plain.ledger.times_decoded.any()


@pytest.mark.parametrize("algorithm", choices("algorithm"))
@pytest.mark.parametrize("channel", choices("channel"))
@pytest.mark.parametrize("policy", [*choices("policy"), {"name": "pf", "memory": 4}, "plugins.Lottery"], ids=str)
def test_fast_paths_give_what_plain_rounds_give(settings, policy, channel, algorithm):
    assert_same_trials(
        settings | {"policy": policy, "channel": channel_named(channel), "algorithm": algorithm, "theta": -8}
    )


def test_so_does_the_head_of_a_network(settings):
    assert_same_trials(settings | {"model": "mlp", "algorithm": {"name": "cocoa", "warmup": 3}})


@pytest.mark.parametrize(
    ("fast", "policy", "plain_rounds", "plain_steps"),
    [(False, "rs", 31, 31), (True, "age", 31, 0), (True, "rs", 0, 0)],
)
def test_the_path_that_is_taken(settings, monkeypatch, fast, policy, plain_rounds, plain_steps):
    calls = []
    for owner, name in [(Engine, "select"), (Cocoa, "step")]:
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given, f=original: calls.append(f.__name__) or f(*given))
    finish(make_trial(fast=fast, **settings, policy=policy))
    assert (calls.count("select"), calls.count("step")) == (plain_rounds, plain_steps)


def test_queued_uploads_are_learned_before_the_model_is_read(settings):
    fast, plain = (make_trial(fast=fast, **settings, policy="multi_round") for fast in (True, False))
    for trial in (fast, plain):
        for _ in range(5):
            trial.engine.act(trial.engine.select(trial.engine.observe()))
    assert fast.algorithm.aggregation == 2 and len(fast.learner.state_dict()["waiting"][0]) == 1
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
        return trial.engine.parts[group]

    assert chosen(trial_with(), path)
    assert not chosen(trial_with(**{member: counted}), path)
    assert len(calls) == 31


def test_a_policy_may_leave_slots_unused(settings):
    assert_same_trials(settings | {"policy": {"_target_": "plugins.Fixed", "ues": [7, 2]}, "theta": -20})
