import itertools

import numpy as np
import pytest

from fedwireless import theory
from fedwireless.core.errors import ConfigError
from fedwireless.theory import per_ue
from fedwireless.theory.layouts import Layouts

SMALL = {"family": "per_ue", "K": 20, "N": 4, "layouts": 12}


def gains(ues):
    rng = np.random.default_rng(0)
    return rng.lognormal(2, 2, ues), rng.lognormal(-1, 1.5, (3, ues))


def rates(policy, cell_gains, others, subchannels, threshold, far=0.1, noise=0.3, ues=None):
    layouts = Layouts(ues or len(cell_gains), cell_gains[None], others[None], np.array([far]))
    return layouts.decoding_rates(policy, subchannels, np.log(threshold), np.log(noise))[0]


@pytest.mark.parametrize("threshold", [1e-9, 0.01, 1, 30, 1e9])
def test_rates_are_the_product_over_cells(threshold):
    cell_gains, others = gains(9)
    plain = [np.exp(-s * 0.4) * np.mean(1 / (1 + s * others), axis=1).prod() for s in threshold / cell_gains]
    assert rates("rs", cell_gains, others, 3, threshold) == pytest.approx(plain, abs=5e-4)


@pytest.mark.parametrize(("ues", "chosen"), [(9, 8), (100, 10), (100_000, 10)])
def test_pf_agrees_with_drawing_the_top_gains(ues, chosen):
    (cell_gains, others), rng, draws = gains(9), np.random.default_rng(1), 100_000
    rank = rng.integers(1, chosen + 1, draws)
    fading = -np.log(rng.beta(rank, ues + 1 - rank))
    unwanted = 0.4 + sum(rng.choice(cell, draws) * rng.exponential(size=draws) for cell in others)
    drawn = (cell_gains[:, None] * fading > 20 * unwanted).mean(axis=1)
    assert rates("pf", cell_gains, others, chosen, 20, ues=ues) == pytest.approx(drawn, abs=4 * 0.5 / np.sqrt(draws))


@pytest.mark.parametrize(("subchannels", "tolerance"), [(1, 1e-3), (2, 0.02), (4, 1e-3)])
def test_ns_agrees_with_listing_the_sharers(subchannels, tolerance):
    cell_gains, load = gains(8)[0], 8 // subchannels
    listed = []
    for ue, s in enumerate(0.3 / cell_gains):
        groups = np.array(list(itertools.combinations(np.delete(cell_gains, ue), load - 1)))
        listed.append(np.exp(-s * (0.3 + 0.1 * load)) / (1 + s) ** load * np.prod(1 / (1 + s * groups), axis=1).mean())
    assert rates("ns", cell_gains, np.ones((1, 8)), subchannels, 0.3) == pytest.approx(listed, abs=tolerance)


@pytest.mark.release
@pytest.mark.parametrize("policy", ["rs", "pf", "one_shot"])
def test_the_mean_is_near_refined_with_noise_spectrum_and_payload(policy):
    at = {"K": 20, "N": 4, "N_ref": 2, "payload": 0.25, "theta": 10, "noise": 1e-6, "density": 2e-4}
    each = theory.ue_decoding_rates(policy, **at).mean(axis=1)
    error = each.std() / np.sqrt(len(each))
    assert each.mean() == pytest.approx(theory.decoding_rate(policy, **at), abs=0.02 + 3 * error)


@pytest.mark.parametrize(("policy", "share", "period"), [("rs", 0.2, 1), ("ns", 1, 1), ("multi_round", 0.4, 2)])
@pytest.mark.parametrize("theta", [-15, 12])  # At the second, some layouts decode less than one update a round.
def test_gap_and_rounds_follow_from_the_rates(policy, share, period, theta):
    at = SMALL | {"theta": theta}
    success = share * theory.ue_decoding_rates(policy, **at)
    damping = 2 * 0.95 / (1 + np.maximum(1, success.sum(axis=1, keepdims=True)))

    def gap(rounds):
        return np.exp(np.log(np.mean((1 - damping * success) ** (rounds / period), axis=1)).mean())

    assert theory.remaining_gap(policy, rounds=50, **at) == pytest.approx(gap(50))
    left = gap(400)
    assert gap(theory.required_rounds(policy, epsilon=5 if theta < 0 else 500 * left, **at)) == pytest.approx(
        5 / 500 if theta < 0 else left
    )


@pytest.mark.parametrize("policy", ["rs", "pf"])
@pytest.mark.parametrize("theta", [-20, 0])
def test_best_n_agrees_with_trying_every_n(policy, theta):
    at = SMALL | {"K": 60, "N_ref": 10, "theta": theta}
    assert theory.best_N(policy, **at) == 1 + np.argmin(theory.remaining_gap(policy, **at | {"N": np.arange(1, 61)}))


def test_fastest_policy_leaves_the_smallest_gap():
    gaps = {policy: theory.remaining_gap(policy, **SMALL, theta=15) for policy in theory.POLICIES}
    assert theory.fastest_policy(**SMALL, theta=15) == min(gaps, key=gaps.get)


def test_layouts_repeat_and_broadcast():
    first = theory.ue_decoding_rates("pf", **SMALL, theta=[0, 5], seed=[[0], [1]])
    per_ue._layouts.cache_clear()
    assert first.shape == (2, 2, 12, 20)
    np.testing.assert_array_equal(first[0, 1], theory.ue_decoding_rates("pf", **SMALL, theta=5))
    assert not np.allclose(first[0], first[1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("policy", theory.POLICIES)
@pytest.mark.parametrize("extreme", [{"K": 1, "N": 1}, {"K": 10**7}, {"alpha": 10}, {"alpha": 2.001, "noise": 1e-3}])
def test_extremes(policy, extreme):
    at = SMALL | {"layouts": 2, "theta": [-3000, 3000]} | extreme
    assert theory.decoding_rate(policy, **at) == pytest.approx([1, 0], abs=0.01)
    low, high = theory.normalised_rounds(policy, **at)
    assert low < high == np.inf


def test_what_has_no_meaning_is_refused():
    with pytest.raises(ConfigError, match="no asymptote"):
        theory.high_threshold_rounds("rs", **SMALL)
    with pytest.raises(ConfigError, match="average UE"):
        theory.ue_decoding_rates("rs", family="paper")
    with pytest.raises(ConfigError, match="one number"):
        theory.ue_decoding_rates("rs", K=[10, 20])
