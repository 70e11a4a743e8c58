"""The environment keeps Gymnasium's contract: how an episode ends, copies, its id, and vector environments."""

import copy
import pickle
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from torch import nn

import fedwireless

ID = "fedwireless.envs:fedwireless/Scheduling-v0"
X = np.random.default_rng(5).standard_normal((90, 3))
KEYS = {"data": (X, (X[:, 1] > 0).astype(int)), "K": 6, "N": 2, "rounds": 12, "eval_every": 5, "threads": 1}
ACTIONS = np.random.default_rng(6).uniform(-1, 1, (12, 6)).astype(np.float32)


def play(env, actions=ACTIONS):
    """What each step returns, until the actions or the episode end."""
    steps = []
    for action in actions:
        steps.append(env.step(action))
        if steps[-1][2] or steps[-1][3]:
            break
    return steps


def episode(seed=3, **keys):
    env = fedwireless.make_env(**KEYS | keys)
    env.reset(seed=seed)
    return play(env)


@pytest.mark.parametrize("cost", ["seconds", "joules", "bits"])
@pytest.mark.parametrize("rounds", [3, 5])  # Only the second has a row of metrics.
def test_a_budget_truncates_in_the_round_that_reaches_it(cost, rounds):
    unlimited = episode()
    observation, _, _, _, row = unlimited[rounds - 1]
    steps = episode(stop={cost: row[cost]})
    assert (len(steps), *steps[-1][2:4]) == (rounds, False, True)
    np.testing.assert_array_equal(steps[-1][0], observation)
    in_a_run = fedwireless.run(**KEYS, stop={cost: 1e-12}, trials=1)
    assert in_a_run.metrics["round"].tolist() == [0, 5]


def test_a_goal_terminates_in_the_round_that_meets_it_even_if_that_is_the_last():
    env = fedwireless.make_env(**KEYS)
    goal = env.reset(seed=3)[1]["accuracy"] + 0.01
    rounds = 1 + [step[4]["accuracy"] >= goal for step in play(env)].index(True)
    assert rounds % 5
    for last_round in (12, rounds):
        steps = episode(stop={"accuracy": goal}, rounds=last_round)
        assert (len(steps), *steps[-1][2:4]) == (rounds, True, last_round == rounds)


@pytest.mark.parametrize(("from_round", "ending"), [(3, (5, True, False)), (11, (12, True, True))])
def test_a_users_rule_terminates_at_a_row(from_round, ending):
    class Late(fedwireless.Stop):
        def reason(self, rows):
            return "it was late" if rows[-1]["round"] >= from_round else None

    steps = episode(stop=Late)
    assert (len(steps), *steps[-1][2:4]) == ending


def test_the_last_observation_knows_the_last_round_and_needs_no_further_row_of_a_trace():
    Path("trace.csv").write_text("a_db,b_db\n20.5,21.5\n22.5,23.5\n")
    env = fedwireless.make_env(**KEYS | {"K": 2, "N": 1, "rounds": 2}, channel={"name": "trace", "path": "trace.csv"})
    env.reset(seed=0)
    observation, _, terminated, truncated, _ = play(env, [[1, 0], [1, 0]])[-1]
    ages = 2 * 10 ** observation[:, fedwireless.ScoringPolicy.FEATURES.index("age")]
    assert (terminated, truncated) == (False, True)
    np.testing.assert_allclose(ages, [1, 3], rtol=1e-6)


class Counting(nn.Linear):
    """A module whose outputs depend on how often it has trained."""

    def __init__(self):
        super().__init__(3, 2)
        self.calls = 0

    def forward(self, x):
        self.calls += self.training
        return super().forward(x) * (1 + self.calls / 10)


class WithLambda(nn.Module):
    """A plain copy of this module would go on using the original's weights."""

    def __init__(self):
        super().__init__()
        self.layer = nn.Linear(3, 2)
        self.scores = lambda x: self.layer(x).tanh()

    def forward(self, x):
        return self.scores(x)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"aggregation": "buffered", "algorithm": "fedavg", "availability": "spells"},
        {"model": nn.Sequential(nn.Linear(3, 4), nn.Dropout(), nn.Linear(4, 2)), "loss": nn.CrossEntropyLoss()},
        {"model": WithLambda, "data": torch.utils.data.TensorDataset(*map(torch.tensor, KEYS["data"]))},
        {"model": Counting, "fast": False},
        pytest.param({"model": "mlp"}, marks=pytest.mark.release),
    ],
    ids=["arrays", "buffered", "instance", "lambda", "counting", "compiled"],
)
def test_a_copy_goes_on_as_the_original_does(keys):
    env = pickle.loads(pickle.dumps(fedwireless.make_env(**KEYS | keys | {"rounds": 5})))
    env.reset(seed=1)
    play(env, ACTIONS[:2])
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    expected = play(env), env.reset()
    for other in copies:
        np.testing.assert_equal((play(other), other.reset()), expected)


@pytest.mark.filterwarnings("ignore:.*unconventional shape")
def test_gymnasium_makes_it_by_its_id():
    env = gymnasium.make(ID, **KEYS, render_mode=None)
    check_env(env.unwrapped)
    env.reset(seed=3)
    assert env.render() is None
    np.testing.assert_equal(play(copy.deepcopy(env)), episode())
    with pytest.raises(TypeError, match="draws nothing") as refusal:
        gymnasium.make(ID, **KEYS, render_mode="rgb_array")
    assert isinstance(refusal.value, fedwireless.FedWirelessError)


@pytest.mark.parametrize(
    "how",
    [
        {"vectorization_mode": "sync"},
        pytest.param({"vectorization_mode": "async", "vector_kwargs": {"context": "spawn"}}, marks=pytest.mark.release),
    ],
    ids=["sync", "async"],
)
def test_a_vector_environment_plays_the_episodes_of_single_ones(how):
    envs = gymnasium.make_vec(ID, 2, **how, **KEYS | {"rounds": 3})
    envs.reset(seed=7)
    steps = [envs.step(np.stack([action, action])) for action in ACTIONS[:4]]
    envs.close()
    for index in range(2):
        for together, alone in zip(steps, episode(7 + index, rounds=3), strict=False):
            np.testing.assert_equal([part[index] for part in together[:4]], list(alone[:4]))
            assert {name: together[4][name][index] for name in alone[4]} == alone[4]
    assert steps[3][4]["round"].tolist() == [0, 0]  # Both have begun a new episode.
