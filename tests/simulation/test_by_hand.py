"""``Simulation`` and the Gymnasium environment, against ``run``."""

import sys

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from threadpoolctl import threadpool_info, threadpool_limits

import fedwireless
from fedwireless import FedWirelessError, Grant, Simulation, View


@pytest.fixture
def keys(tiny):
    return {key: value for key, value in tiny.items() if key != "trials"}


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"policy": "pf", "algorithm": "fedavg", "uplink": "analog"},
        {"policy": "oort", "channel": "cell", "uplink": {"name": "rate", "deadline": 0.01}},
        {"policy": "multi_round", "compression": "topk"},
        {"aggregation": "buffered", "algorithm": "fedavg", "availability": "spells", "downlink": "broadcast"},
        {"battery": {"name": "finite", "joules": 5e-4}, "policy": "power_of_choice"},
        {"policy": "update_norm", "model": "mlp", "algorithm": {"name": "cocoa", "warmup": 5}},
    ],
    ids=str,
)
def test_stepping_by_hand_gives_the_trial_of_run(keys, change):
    result = fedwireless.run(**keys | change, trials=2, eval_every=1, folder="run")
    simulation, spent = Simulation(trial=1, **keys | change), np.zeros(3)
    rows = [simulation.metrics()]
    while not simulation.done:
        assert simulation.observe().round == simulation.round
        outcome = simulation.act()
        spent += outcome.seconds, outcome.joules, outcome.bits
        rows.append(simulation.metrics())
        assert rows[-1]["decoded"] - rows[-2]["decoded"] == len(outcome.decoded)
        assert set(outcome.decoded) <= set(outcome.scheduled)
    assert list(rows[-1]) == list(result.metrics)
    for name, column in result.frame().query("trial == 1").items():
        np.testing.assert_allclose([row.get(name, np.nan) for row in rows], column, 1e-9, 1e-12, err_msg=name)
    np.testing.assert_allclose(spent, [result.final(name)[1] for name in ("seconds", "joules", "bits")])
    np.testing.assert_allclose(simulation.weights, fedwireless.load_model("run", 1).weights.ravel(), atol=1e-12)


def test_a_choice_by_hand_is_that_of_a_policy(keys):
    def choose(view, clients):
        return Grant(np.argsort(view.signal * clients.losses(range(12)))[-3:], power=0.5)

    class Mine(fedwireless.Policy):
        def select(self, view):
            return choose(view, self.clients)

    simulation = Simulation(**keys)
    while not simulation.done:
        simulation.act(choose(simulation.observe(), simulation.clients))
    assert simulation.metrics() == pytest.approx(
        fedwireless.run(**keys, policy=Mine, trials=1).frame().iloc[-1].to_dict()
    )


@pytest.mark.parametrize("policy", ["pf", {"name": "rr", "reshuffle": True}, "multi_round", "oort", "age"], ids=str)
def test_the_policy_can_take_over_in_any_round(keys, policy):
    simulation = Simulation(**keys, policy=policy)
    for choice in ([1], None, [], None):
        simulation.observe()
        assert len(simulation.act(choice).scheduled) == (4 if choice is None else len(choice))


def test_calls_out_of_order_are_refused_and_lose_nothing(keys):
    simulation = Simulation(**keys | {"rounds": 1})
    with pytest.raises(FedWirelessError, match=r"Call observe\(\)"):
        simulation.act()
    simulation.observe()
    with pytest.raises(FedWirelessError, match=r"Call act\(\)"):
        simulation.observe()
    with pytest.raises(FedWirelessError, match=r"act\(\) was given UE 12"):
        simulation.act([12])
    with pytest.raises(FedWirelessError, match="uplink=threshold has fixed subchannels"):
        simulation.act(Grant([1], bandwidth=0.5))
    assert simulation.act([3]).scheduled.tolist() == [3]
    with pytest.raises(FedWirelessError, match="ended in round 1, as rounds=1"):
        simulation.observe()


def test_keys_about_files_are_named(keys):
    with pytest.raises(FedWirelessError, match="takes no folder="):
        Simulation(**keys, folder="run")
    with pytest.raises(FedWirelessError, match="trial=-1"):
        Simulation(-1, **keys)
    with pytest.warns(UserWarning, match="save_masks has no effect"):
        Simulation(**keys, save_masks=True)


def test_released_records_unpack_as_they_did():
    round, signal, path_gain = View(3, np.ones(2), np.zeros(2))._replace(round=4)
    ues, bandwidth, power, probability = Grant([1], power=0.5)
    assert (round, signal[0], path_gain[0], ues, bandwidth, power, probability) == (4, 1, 0, [1], None, 0.5, None)


@pytest.mark.parametrize("change", [{}, {"channel": "ideal", "compute": "none"}, {"channel": "cell", "uplink": "rate"}])
@pytest.mark.filterwarnings("ignore:.*(having a spec|unconventional shape)")
def test_the_environment_passes_gymnasiums_check(keys, change):
    check_env(fedwireless.make_env(**keys | change), skip_render_check=True)


def test_an_episode_is_the_trial_of_the_policy_with_the_same_scores(keys):
    def scores(features):
        return features[:, 1] + features[:, 5]

    class Wrapped(fedwireless.ScoringPolicy):
        def scores(self, features):
            return scores(features)

    objective = fedwireless.run(**keys, policy=Wrapped, trials=3, eval_every=1).frame().query("trial == 2")["objective"]
    env, rewards, truncated = fedwireless.make_env(**keys), [], False
    features, _ = env.reset(seed=2)
    while not truncated:
        assert np.abs(features).max() <= 3 and features[:, 1].std() > 0.1
        features, reward, terminated, truncated, _ = env.step(scores(features))
        rewards.append(reward)
    assert not terminated
    np.testing.assert_allclose(rewards, -np.diff(objective), atol=1e-12)
    with pytest.raises(FedWirelessError, match=r"Call reset\(\)"):
        env.step(np.zeros(12))


def test_the_best_scores_are_scheduled_under_a_reward_of_the_users(keys):
    env = fedwireless.make_env(**keys, reward=lambda before, after, outcome: outcome.scheduled.sum())
    env.reset()
    assert env.step(np.linspace(-1, 1, 12))[1] == 8 + 9 + 10 + 11
    with pytest.raises(FedWirelessError, match="must be 12 numbers"):
        env.step(np.zeros(4))
    with pytest.raises(FedWirelessError, match="the agent is the policy"):
        fedwireless.make_env(**keys, policy="rr")


@pytest.mark.parametrize(
    ("action", "message"), [(["a"] * 12, "no array of numbers"), ([0] * 11 + [np.nan], "that of UE 11 is NaN")]
)
def test_a_refused_action_leaves_the_round_open(keys, action, message):
    env = fedwireless.make_env(**keys)
    env.reset(seed=0)
    with pytest.raises(FedWirelessError, match=message):
        env.step(action)
    assert env.step(np.zeros(12))[4]["round"] == 1


def test_a_reward_must_be_a_finite_number_from_three_arguments(keys):
    for reward in (3, lambda row: 0):
        with pytest.raises(FedWirelessError, match=r"function of \(before, after, outcome\)"):
            fedwireless.make_env(**keys, reward=reward)
    for reward in (lambda *given: None, lambda before, after, outcome: after["fairness"] - before["fairness"]):
        env = fedwireless.make_env(**keys, reward=reward)
        env.reset(seed=0)
        with pytest.raises(FedWirelessError, match=r"finite number, but was (None|nan) after round 1"):
            env.step(np.zeros(12))


def test_a_reward_sees_the_devices_before_the_next_round_opens(keys):
    def reward(before, after, outcome):
        return env.simulation.clients.joules.sum()

    env = fedwireless.make_env(**keys, aggregation="buffered", algorithm="fedavg", reward=reward)
    env.reset(seed=0)
    _, joules, _, _, row = env.step(np.zeros(12))
    assert joules == pytest.approx(row["joules"], rel=1e-12)


def test_options_of_a_reset_are_not_ignored_in_silence(keys):
    with pytest.warns(UserWarning, match="options has no effect"):
        fedwireless.make_env(**keys).reset(options={"trial": 3})


def test_a_row_keeps_its_columns_when_training_diverges(keys):
    class Exploding(fedwireless.Algorithm):
        sgd = fedwireless.LocalSgd(lr=0.01, batch_size=1, steps=1)

        def step(self, decoded):
            self.weights[:] = np.inf

    env = fedwireless.make_env(**keys, algorithm=Exploding)
    env.reset(seed=0)
    first = env.simulation.metrics()
    _, reward, terminated, truncated, _ = env.step(np.zeros(12))
    last = env.simulation.metrics()
    assert (reward, terminated, truncated) == (-first["objective"], True, False)
    assert list(last) == list(first)
    assert last["objective"] == np.inf
    assert np.isnan(last["accuracy"])


def test_without_gymnasium_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "gymnasium", None)
    with pytest.raises(FedWirelessError, match=r"\.\[rl\]"):
        fedwireless.make_env()


def test_a_round_has_one_blas_thread_and_the_user_keeps_theirs(keys):
    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen = set()

    class Watching(fedwireless.ScoringPolicy):
        def scores(self, features):
            seen.update(blas_threads())
            return features[:, 0]

    with threadpool_limits(2, "blas"):
        simulation = Simulation(**keys | {"policy": Watching})
        before = blas_threads()
        simulation.observe()
        simulation.act()
        assert seen == {1}
        assert blas_threads() == before
        assert 2 in before
