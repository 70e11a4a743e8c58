from pathlib import Path

import numpy as np
import plugins
import pytest
from helpers import assert_mean, python

from fedwireless import Channel, Conditions, make_radio
from fedwireless.core.errors import ConfigError, PluginError


@pytest.mark.parametrize("channel", ["ppp", {"mobile": True, "correlation": 0.5, "shadowing_db": 4}, plugins.InPlace])
@pytest.mark.parametrize("policy", ["rs", "rr", "pf", "ns", "one_shot", "multi_round", "best_channel", "age"])
def test_blocks_give_what_single_rounds_give(policy, channel):
    together, apart = (make_radio(policy=policy, channel=channel, K=13, N=3) for _ in range(2))
    for block, singles in zip(together.run(15), zip(*(apart.step() for _ in range(15)), strict=True), strict=True):
        np.testing.assert_array_equal(block, singles)


def test_decoded_means_scheduled_and_above_the_threshold():
    masks = make_radio(theta=3).run(50)
    np.testing.assert_array_equal(masks.decoded, masks.scheduled & (masks.sinr_db > 3))
    assert 0 < masks.decoded.sum() < masks.scheduled.sum()


def test_the_ideal_channel_loses_nothing():
    masks = make_radio(channel="ideal", policy="ns", theta=200).run(5)
    assert masks.decoded.all()


def test_policy_and_threshold_leave_the_channel_as_it_is():
    first, second = make_radio(policy="rs", theta=0).run(30), make_radio(policy="age", theta=20).run(30)
    idle = ~first.scheduled & ~second.scheduled
    np.testing.assert_array_equal(first.sinr_db[idle], second.sinr_db[idle])
    assert not np.isin(make_radio(trial=1).run(1).sinr_db, first.sinr_db).any()


def test_the_spectrum_rule():
    cell = make_radio(theta=10, N=20, N_ref=10, noise=1e-8, payload=0.25).cell
    assert (cell.threshold, cell.noise) == pytest.approx((11**0.5 - 1, 0.5e-8), rel=1e-12, abs=0)


def test_a_plug_in_channel_has_its_closed_form():
    masks = make_radio(channel="plugins.Rayleigh", theta=3).run(500)
    assert_mean(masks.decoded[masks.scheduled], np.exp(-(10**0.3)))


def test_a_channel_that_gives_decibels_is_named():
    class Decibels(Channel):
        def draw(self, rounds):
            return Conditions(np.full((rounds, 100), -70.0), np.ones((rounds, 10)))

    with pytest.raises(PluginError, match="Decibels must draw linear powers"):
        make_radio(channel=Decibels).step()


def test_a_trace_is_replayed():
    Path("sinr.csv").write_text("a,b,c\n5,-5,-inf\n-1,2,9\n")
    trace = {"name": "trace", "path": "sinr.csv"}
    masks = make_radio(channel=trace | {"repeat": True}, K=3, N=3).run(3)
    assert masks.decoded.tolist() == [[True, False, False], [False, True, True], [True, False, False]]
    np.testing.assert_allclose(masks.sinr_db[1], [-1, 2, 9])
    with pytest.raises(ConfigError, match="only 2 rounds"):
        make_radio(channel=trace, K=3, N=3).run(3)
    with pytest.raises(ConfigError, match=r"'a', 'b', 'c'.*set K=3"):
        make_radio(channel=trace)


def test_the_radio_alone_imports_no_learning_library():
    python(
        "-c", "import sys, fedwireless as f; f.make_radio().step(); assert not {'torch', 'numba'} & set(sys.modules)"
    )
