"""The recipes that use grants, controls and superposition do what they say. test_manual.py draws their figures."""

import itertools

import numpy as np
import pytest
from scipy.special import exp1
from scipy.stats import norm

import fedwireless
from examples.recipes import (
    assigned_subchannels,
    bits_steps_and_bandwidth,
    flying_ap,
    majority_vote,
    reflecting_surface,
    speed_bandit,
    turns_in_a_deadline,
)


@pytest.fixture
def simulate(blobs):
    """Start a trial with a recipe's settings, on tiny data."""

    def start(recipe, **keys):
        tiny = {"data": blobs[2], "data.samples_per_ue": 1, "trials": 1}
        return fedwireless.Simulation(**recipe.COMMON | tiny | keys)

    return start


def test_the_granted_work_meets_the_deadline_and_more_steps_would_not(simulate):
    recipe = bits_steps_and_bandwidth
    simulation = simulate(recipe, policy=recipe.FillTheDeadline, bandwidth=100)  # The model is tiny, so the band is.
    seen_bits, seen_steps = set(), set()
    for _ in range(10):
        grant = simulation.policy.select(simulation.observe())
        step_seconds = simulation.clients.computing_seconds[grant.ues] / simulation.config["algorithm"]["steps"]
        outcome = simulation.act(grant)
        assert len(outcome.decoded) == len(grant.ues) > 0 and outcome.ue_seconds.max() < 0.1

        next_steps = np.append(recipe.STEPS, np.inf)[np.searchsorted(recipe.STEPS, grant.steps) + 1]
        assert (outcome.ue_seconds + (next_steps - grant.steps) * step_seconds > 0.1).all()
        seen_bits.update(grant.bits)
        seen_steps.update(grant.steps)
    assert len(seen_bits) > 1 and len(seen_steps) > 1


def test_the_packed_turns_end_in_time_and_leave_no_room(simulate):
    uplink = {"name": "tdma", "deadline": 0.2}
    simulation = simulate(
        turns_in_a_deadline, policy=turns_in_a_deadline.PackedTurns, uplink=uplink, K=20, bandwidth=500
    )
    for _ in range(5):
        view = simulation.observe()
        ready = simulation.clients.computing_seconds
        airtime = simulation.clients.seconds(view) - ready
        outcome = simulation.act()
        assert 1 < len(outcome.decoded) == len(outcome.scheduled) < 20

        ends_of_one_more = np.maximum(ready, outcome.seconds) + airtime
        assert outcome.seconds <= 0.2 < np.delete(ends_of_one_more, outcome.scheduled).min()


def test_no_other_assignment_of_subchannels_decodes_more(simulate):
    simulation = simulate(assigned_subchannels, policy=assigned_subchannels.Assigned, N=4, **{"channel.snr_db": 0})
    for _ in range(20):
        powers = simulation.observe().state["subchannels"]
        outcome = simulation.act()
        most = max(np.sum(powers[outcome.scheduled, order] > 1) for order in itertools.permutations(range(4)))
        assert len(outcome.decoded) == most


@pytest.mark.parametrize(("policy", "power"), [(reflecting_surface.Aligned, 16 + 15 * np.pi**2), ("rs", 16)])
def test_the_surface_gives_the_mean_power_of_the_closed_form(simulate, policy, power):
    simulation = simulate(reflecting_surface, policy=policy, channel=reflecting_surface.Surface, rounds=300)
    powers = []
    while not simulation.done:
        simulation.observe()
        powers.append(simulation.act().sinr[0])
    assert np.mean(powers) == pytest.approx(power, abs=4 * np.std(powers) / np.sqrt(300))


def test_the_flying_ap_keeps_its_speed_and_hears_from_where_it_lands(simulate):
    simulation = simulate(flying_ap, policy=flying_ap.Courier, channel=flying_ap.Field)
    path = [(0, 0)]
    for _ in range(15):
        state = simulation.observe().state
        outcome = simulation.act()
        row = simulation.metrics()
        path.append((row["east"], row["north"]))
        squared_distance = 100**2 + np.square(state["places"] - path[-1]).sum(axis=1)
        assert outcome.sinr == pytest.approx((state["fading"] / squared_distance / 2e-5)[outcome.scheduled])
    assert np.linalg.norm(np.diff(path, axis=0), axis=1).max() == pytest.approx(50)


def test_a_lone_vote_is_wrong_as_often_as_the_closed_form_says(simulate):
    uplink = majority_vote.AirVote(cutoff=0.2)
    uplink.cell, uplink.rng = simulate(majority_vote, uplink=majority_vote.AirVote).cell, np.random.default_rng(0)
    one = np.ones(1)
    transmission = fedwireless.Transmission(np.arange(1), 2 * one, one, 0 * one, 1, band_interference=3.0)
    result = uplink.superpose(transmission, np.full((1, 50_000), 0.3), one)

    # A skipped entry is a coin's toss. Any other is a binary symbol in Gaussian noise.
    sent, snr = np.exp(-0.2), 2 / exp1(0.2) / 3
    assert np.mean(result.total < 0) == pytest.approx((1 - sent) / 2 + sent * norm.sf(np.sqrt(2 * snr)), abs=0.006)
    assert result.power == pytest.approx(1, abs=0.02)


def test_the_vote_over_a_strong_channel_is_the_exact_one(simulate):
    weights = []
    for uplink in (majority_vote.ExactVote, {"_target_": majority_vote.AirVote, "cutoff": 1e-9}):
        simulation = simulate(majority_vote, uplink=uplink, N=5, **{"channel.snr_db": 100})  # Five votes cannot tie.
        for _ in range(3):
            simulation.observe()
            outcome = simulation.act()
        assert outcome.ue_bits.tolist() == [len(simulation.weights)] * 5
        weights.append(simulation.weights)
    assert weights[0].any() and np.array_equal(*weights)


def test_the_bandit_finds_the_fast_devices(simulate):
    compute = {"ghz": [0.3, 2, 0.3, 0.3, 2, 0.3], "cycles_per_sample": 2e8, "jitter": 0.5}
    simulation = simulate(speed_bandit, policy=speed_bandit.SpeedBandit, compute=compute, K=6, N=2)
    chosen = []
    for _ in range(20):
        simulation.observe()
        chosen.append(set(simulation.act().scheduled))
    assert set().union(*chosen[:3]) == set(range(6)) and chosen[10:] == [{1, 4}] * 10
