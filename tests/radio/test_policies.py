import numpy as np
import plugins
import pytest
from helpers import assert_mean

from fedwireless import make_radio
from fedwireless.core.errors import ConfigError, PluginError

CELL = {"K": 23, "N": 5}


def schedule(policy, rounds=60, **settings):
    return [set(np.flatnonzero(row)) for row in make_radio(policy=policy, **CELL | settings).run(rounds).scheduled]


def conditions(rounds=60, **settings):
    return make_radio(**CELL | settings).channel.draw(rounds)


def test_rs_picks_n_ues_uniformly():
    scheduled = make_radio(policy="rs", **CELL).run(2000).scheduled
    assert (scheduled.sum(axis=1) == 5).all()
    assert_mean(scheduled, 5 / 23)


def test_rr_wraps_round():
    assert schedule("rr")[4] == {20, 21, 22, 0, 1}
    assert (make_radio(policy="rr", K=103, N=10).run(103).scheduled.sum(axis=0) == 10).all()


def test_reshuffled_rr_gives_each_ue_one_turn_in_each_cycle():
    policy = {"name": "rr", "reshuffle": True}
    rounds = schedule(policy, 46)
    assert all(len(ues) == 5 for ues in rounds) and rounds[:23] != rounds[23:]
    turns = make_radio(policy=policy, **CELL).run(46).scheduled.cumsum(axis=0)
    assert np.ptp(turns, axis=1).max() == 1
    stepped = make_radio(policy=policy, **CELL)
    assert rounds == [set(np.flatnonzero(stepped.step().scheduled)) for _ in range(46)]


def test_pf_is_the_plain_rule():
    drawn = conditions()
    history, expected = [drawn.path_gain], []
    for signal in drawn.signal:
        expected.append(set(np.argsort(signal / np.mean(history, axis=0))[-5:]))
        history.append(signal)
    assert schedule("pf") == expected


def test_best_channel_takes_the_strongest():
    assert schedule("best_channel") == [set(np.argsort(signal)[-5:]) for signal in conditions().signal]


def test_age_is_the_plain_rule():
    drawn, masks = conditions(), make_radio(policy="age", theta=5, **CELL).run(60)
    age = np.ones(23)
    for now, signal in enumerate(drawn.signal):
        recent = drawn.interference[max(0, now - 20) : now].ravel()
        score = [np.sum(signal[k] / recent > 10**0.5) * age[k] ** 2 for k in range(23)]
        assert set(sorted(range(23), key=lambda k: (score[k], signal[k]))[-5:]) == set(*masks.scheduled[now].nonzero())
        age = np.where(masks.decoded[now], 1, age + 1)


def test_one_shot_has_the_whole_band():
    assert schedule("one_shot", 25) == [{k % 23} for k in range(25)]
    cell = make_radio(policy="one_shot", theta=20, noise=1e-9, **CELL).cell
    assert (cell.threshold, cell.noise) == pytest.approx((101 ** (1 / 5) - 1, 5e-9), rel=1e-12, abs=0)


def test_multi_round_takes_distinct_ues_in_each_group():
    rounds = schedule({"name": "multi_round", "C": 4})
    assert {len(set().union(*rounds[first : first + 4])) for first in range(0, 60, 4)} == {20}
    with pytest.raises(ConfigError, match=r"at most K/N = 4"):
        schedule({"name": "multi_round", "C": 5})


def test_under_ns_ues_of_the_cell_interfere():
    masks = make_radio(policy="ns", channel=plugins.Rayleigh, K=3, N=1).run(10)
    signal = conditions(10, channel=plugins.Rayleigh, K=3, N=1).signal.reshape(10, 3)
    assert masks.scheduled.all()
    np.testing.assert_allclose(10 ** (masks.sinr_db / 10), signal / (1 + signal.sum(axis=1, keepdims=True) - signal))


@pytest.mark.parametrize(
    ("ues", "fault"),
    [
        ([1, 1], "duplicate"),
        (list(range(6)), "too many"),
        ([23], "out of range"),
        ([-1], "out of range"),
        ([0.5], "float"),
    ],
)
def test_a_bad_schedule_names_the_policy(ues, fault):
    with pytest.raises(PluginError, match=f"Policy Fixed returned .*{fault}"):
        schedule({"_target_": plugins.Fixed, "ues": ues})


def test_a_policy_may_leave_subchannels_idle():
    assert schedule({"_target_": plugins.Fixed, "ues": []}, 2) == [set(), set()]
