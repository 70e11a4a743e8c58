"""Each rule against a plain transcription, on clients whose figures are made up."""

import math

import numpy as np
import pytest
from helpers import assert_mean, make_trial

import fedwireless
from fedwireless import FedWirelessError, View
from fedwireless.core.components import resolve

K, N = 8, 3
SIZES = np.array([5, 40, 10, 20, 5, 30, 15, 25])
LOSSES = np.array([0.9, 0.1, 0.7, 0.3, 0.8, 0.2, 0.6, 0.4])
NORMS = np.array([1.0, 9.0, 0.5, 2.0, 3.0, 0.0, 1.5, 0.7])
COMPUTING = np.array([0.1, 0.9, 0.2, 0.4, 0.3, 0.8, 0.05, 0.6])
SIGNAL = np.array([3.0, 1, 8, 5, 2, 7, 6, 4])
VIEW = View(0, SIGNAL, SIGNAL)


class Clients:
    sizes, deadline = SIZES, None

    def losses(self, ues, rms=False):
        return LOSSES[ues] * (2 if rms else 1)

    def update_norms(self, ues):
        return NORMS[ues]

    def seconds(self, view, share=1 / N):
        return COMPUTING + 0.1 / share


def policy_of(name, deadline=None, **options):
    policy = resolve("policy", {"name": name, **options}).create()
    policy.clients = Clients()
    policy.clients.deadline = deadline
    policy.attach(fedwireless.make_radio(K=K, N=N).cell, np.random.default_rng(0))
    return policy


def test_power_of_choice():
    policy, twin = policy_of("power_of_choice"), np.random.default_rng(0)
    for _ in range(20):
        candidates = twin.choice(K, 2 * N, replace=False, p=SIZES / 150)
        assert set(policy.select(VIEW)) == set(sorted(candidates, key=lambda ue: LOSSES[ue])[-N:])


def test_update_norm():
    assert set(policy_of("update_norm").select(VIEW)) == {3, 6, 0}  # UEs 1 and 4 are too weak to be asked.
    assert set(policy_of("update_norm", candidates=K).select(VIEW)) == {1, 4, 3}


@pytest.mark.parametrize(("deadline", "ues"), [(None, {6, 0, 2}), (0.51, {6, 0, 2}), (0.35, {6, 0}), (0.01, {6})])
def test_fastest(deadline, ues):
    assert set(policy_of("fastest", deadline).select(VIEW)) == ues


def test_importance_picks_with_the_chances_that_it_grants():
    scores = SIZES * NORMS / np.sqrt(COMPUTING + 0.3)
    low, high = 0.0, 1.0
    for _ in range(60):
        scale = (low + high) / 2
        low, high = (scale, high) if np.minimum(1, scale * scores).sum() < N else (low, scale)
    chances, policy, picks = np.minimum(1, scale * scores), policy_of("importance"), np.zeros((2000, K))
    for picked in picks:
        grant = policy.select(VIEW)
        picked[grant.ues] = 1
        np.testing.assert_allclose(grant.probability, chances[grant.ues])
    assert chances[1] == 1 and (picks.sum(axis=1) == N).all()
    assert_mean(picks, chances)


def test_importance_is_unbiased(tiny):
    settings = tiny | {"algorithm": "fedavg", "channel": "ideal", "partition": "quantity", "policy": "importance"}
    trial, steps = make_trial(**settings), []
    algorithm = trial.algorithm
    start, sizes = algorithm.weights.copy(), algorithm.task.sizes
    everyone = sizes @ algorithm.task.train(start, np.arange(12), 0, algorithm.sgd) / sizes.sum()
    for _ in range(600):
        trial.engine.play_round()
        steps.append(trial.algorithm.weights.copy())
        algorithm.weights, algorithm.aggregation = start.copy(), 0
    assert_mean(steps, everyone)


def test_oort():
    policy, utility, last = policy_of("oort", explore=0.5, explore_decay=0.8, target_seconds=0.6), {}, {}
    for number in range(1, 15):
        scores = {}
        for ue in utility:
            score = utility[ue] / max(utility.values()) + math.sqrt(0.1 * math.log(number) / last[ue])
            scores[ue] = score * min(1, 0.6 / (COMPUTING[ue] + 0.3)) ** 2
        exploring = min(K - len(last), max(round(N * max(0.5 * 0.8 ** (number - 1), 0.2)), N - len(last)))
        ues = policy.select(VIEW._replace(round=number - 1))
        assert len(set(ues)) == N
        assert set(ues) & set(last) == set(sorted(scores, key=scores.get, reverse=True)[: N - exploring])
        decoded = ues[ues != 4]
        policy.observe(ues, decoded, np.ones(N))
        for ue in decoded:
            utility[ue], last[ue] = SIZES[ue] * 2 * LOSSES[ue], number
    assert len(last) == K - 1


def test_the_expected_seconds_are_those_of_the_round(tiny):
    class Watching(fedwireless.Policy):
        def select(self, view):
            self.expected = self.clients.seconds(view)[:4].max()
            return range(4)

    for uplink in ("rate", "threshold"):
        trial = make_trial(**tiny, channel="cell", uplink=uplink, policy=Watching, compute={"cycles_per_sample": 1e4})
        trial.engine.play_round()
        assert trial.ledger.costs["seconds"] == pytest.approx(trial.first_cell.policy.expected)


@pytest.mark.parametrize("name", ["power_of_choice", "update_norm", "importance", "fastest", "oort"])
def test_the_radio_alone_has_no_clients(name):
    with pytest.raises(FedWirelessError, match="make_radio has none"):
        fedwireless.make_radio(policy=name).step()


def test_a_plug_in_keeps_an_attribute_of_its_own_named_clients(tiny):
    class First(fedwireless.Policy):
        def __init__(self, clients=2):
            self.clients = clients

        def select(self, view):
            return range(self.clients)

    assert fedwireless.run(**tiny, policy=First, folder="run").final("scheduled").tolist() == [40, 40]


def test_fastest_chooses_within_its_pool():
    policy, twin = policy_of("fastest", pool=5), np.random.default_rng(0)
    for _ in range(20):
        pool = np.argsort(twin.random(K))[-5:]
        assert set(policy.select(VIEW)) == set(sorted(pool, key=lambda ue: COMPUTING[ue])[:N])


def test_the_pacer_relaxes_the_target_when_the_utility_falls():
    policy = policy_of("oort", pacer=True, pacer_rounds=2, pacer_step=0.5, target_seconds=0.6)
    for ue, relaxation in [(1, 1), (1, 1), (4, 1), (5, 1), (1, 1), (1, 1.5)]:  # The windows gain 16, 20 and 16.
        policy.observe(np.array([ue]), np.array([ue]), np.ones(N))
        assert policy.relaxation == relaxation
    unpenalised = 8 / 12 + math.sqrt(0.1 * math.log(7) / 6)
    assert policy.scores(VIEW._replace(round=6), np.array([1])) == pytest.approx(unpenalised * (0.9 / 1.2) ** 2)


def test_normalised_weights_add_up_to_one(tiny):
    seen = []

    class Watching(fedwireless.SgdAlgorithm):
        def combine_updates(self, updates):
            seen.append(updates.shares.sum())

    fedwireless.run(**tiny, algorithm=Watching, policy={"name": "importance", "normalise": True})
    np.testing.assert_allclose(seen, 1)
    fedwireless.run(**tiny, algorithm=Watching, policy="importance")
    assert min(seen) < 0.5
