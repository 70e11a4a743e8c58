"""``channel=fading``, and Rician and selective fading, against closed forms."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from helpers import assert_mean, finish, make_trial
from scipy import stats

import fedwireless
from fedwireless import ConfigError, Grant, make_radio
from fedwireless.core.errors import PluginError
from fedwireless.core.state import restore, snapshot
from fedwireless.radio.channels.cell import SingleCell
from fedwireless.radio.channels.fading import FadingChannel

AT_0_DB = {"name": "fading", "snr_db": 0}
SELECTIVE = AT_0_DB | {"selective": True}
RICIAN = AT_0_DB | {"rician_k_db": 6}
FACTOR = 10**0.6


class BestSubchannel(fedwireless.Policy):
    def select(self, view):
        return Grant([0], subchannel=view.state["subchannels"][0].argmax())


def rician_law(antennas=1):
    return stats.ncx2(2 * antennas, 2 * antennas * FACTOR, scale=1 / (2 * (FACTOR + 1)))


@pytest.mark.parametrize(("options", "expected"), [({}, 0.3679), ({"rician_k_db": 10}, 0.4569)])
def test_the_share_that_is_decoded_at_0_db(options, expected):
    slots = make_radio(channel=AT_0_DB | options, K=100, N=100, theta=0).transmit(1000)
    assert_mean(slots.decoded.ravel(), expected)


def test_a_ue_on_the_best_of_four_subchannels():
    masks = make_radio(channel=SELECTIVE, policy=BestSubchannel, K=4, N=4, N_ref=4, theta=0).run(2000)
    assert_mean(masks.decoded[:, 0], 0.8403)


@pytest.mark.parametrize(("policy", "subchannels"), [("rr", 4), ("one_shot", 1)])
def test_each_ues_snr_holds_on_one_of_n_ref_subchannels_at_any_power(policy, subchannels):
    snr_db = np.array([-3, 0, 5, 12])
    keys = {"channel": {"name": "fading", "snr_db": snr_db}, "uplink.fixed": "threshold", "policy": policy}
    with pytest.warns(UserWarning, match="power_dbm has no effect"):
        masks = make_radio(**keys, K=4, N=4, N_ref=2, theta=0, power_dbm=0).run(8000)
    mean_snr = 10 ** (snr_db / 10) * subchannels / 2
    for ue in range(4):
        assert_mean(masks.decoded[masks.scheduled[:, ue], ue], np.exp(-1 / mean_snr[ue]))


@pytest.mark.parametrize(("antennas", "correlation"), [(1, 0), (1, 0.8), (3, 0), (3, 0.8)])
def test_rician_fading_has_its_law_and_a_fixed_direct_path(antennas, correlation):
    uplink = {"name": "mimo", "antennas": antennas}
    drawn = make_radio(channel=RICIAN | {"correlation": correlation}, uplink=uplink, K=20_000).channel.draw(2)
    assert stats.kstest(drawn.signal[1], rician_law(antennas).cdf).pvalue > 0.001
    assert np.all(drawn.path_gain == antennas)
    covariance = antennas * (2 * FACTOR * correlation + correlation**2) / (FACTOR + 1) ** 2
    assert_mean((drawn.signal - antennas).prod(axis=0), covariance)


def test_a_cell_is_rician_in_both_directions():
    channel = make_radio(channel={"name": "cell", "rician_k_db": 6}, K=5000).channel
    drawn = channel.draw(1)
    for powers in (drawn.signal[0], channel.downlink_sinr(1.0, np.random.default_rng(0))):
        assert stats.kstest(powers / drawn.path_gain, rician_law().cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("options", "antennas", "law"),
    [
        ({"name": "cell", "mobile": True, "power_control": 0.5}, 1, stats.expon()),
        ({"name": "fading", "nakagami_m": 2}, 3, stats.gamma(6, scale=0.5)),
        ({"name": "cell", "rician_k_db": 6, "correlation": 0.9}, 1, rician_law()),
    ],
)
def test_subchannels_fade_independently_by_the_channels_law(options, antennas, law):
    uplink = {"name": "mimo", "antennas": antennas}
    drawn = make_radio(channel=options | {"selective": True}, uplink=uplink, K=4000, N=2).channel.draw(2)
    np.testing.assert_allclose(drawn.signal, drawn.state["subchannels"].mean(axis=-1))
    gains = (drawn.state["subchannels"] / drawn.path_gain[..., None] * antennas)[1]
    assert stats.kstest(gains.ravel(), law.cdf).pvalue > 0.001
    assert_mean((gains - antennas).prod(axis=-1), 0)


def test_without_a_grant_upload_j_fades_on_subchannel_j_mod_n():
    keys = {"channel": SELECTIVE | {"snr_db": 10}, "policy": "ns", "K": 5, "N": 3}
    slots = make_radio(**keys).transmit(30)
    drawn = make_radio(**keys).channel.draw(30).state["subchannels"]
    for ues, decoded, powers in zip(slots.ues, slots.decoded, drawn, strict=True):
        for j, ue in enumerate(ues):
            on_subchannel = sum(powers[sharer, j % 3] for sharer in ues[j % 3 :: 3])
            assert decoded[j] == (powers[ue, j % 3] > 1 + on_subchannel - powers[ue, j % 3])


@pytest.mark.parametrize("name", ["fading", "cell"])
def test_plain_rounds_and_a_restored_radio_give_the_same(name):
    channel = {"name": name, "selective": True, "rician_k_db": 0, "correlation": 0.9}
    keys = {"channel": channel, "uplink": "mimo", "K": 6, "N": 3, "theta": {"fading": 16, "cell": 35}[name]}
    first, second = make_radio(**keys), make_radio(**keys)
    first.run(7)
    restore(*snapshot(first), second)
    expected = make_radio(**keys, fast=False).run(40).decoded[7:]
    assert 0 < expected.sum() < 99
    np.testing.assert_array_equal(second.run(33).decoded, expected)


def test_a_selective_run_trains_alike_on_both_paths(tiny):
    keys = tiny | {"channel": SELECTIVE, "uplink": {"name": "noma", "pairing": "policy"}, "algorithm": "fedavg"}
    fast, plain = (finish(make_trial(fast=fast, **keys | {"rounds": 4})) for fast in (True, False))
    pd.testing.assert_frame_equal(pd.DataFrame(fast.rows), pd.DataFrame(plain.rows), rtol=1e-8)


class Deaf(FadingChannel):
    def respond(self, conditions, grant):
        return np.zeros(len(grant.ues))


def test_only_a_channel_that_responds_gives_up_blocks():
    assert all(make_radio(channel=channel).engine.plays_blocks for channel in ("fading", "cell", RICIAN))
    assert not make_radio(channel=SELECTIVE).engine.plays_blocks
    assert not make_radio(channel=Deaf).run(3).decoded.any()


class Halved(FadingChannel):
    def draw(self, rounds):
        conditions = super().draw(rounds)
        return conditions._replace(signal=conditions.signal / 2)


def test_a_subclass_cannot_change_the_signal_and_leave_the_subchannels():
    with pytest.raises(PluginError, match="Change both alike"):
        make_radio(channel={"_target_": Halved, "selective": True}).run(1)


@dataclass
class OtherDefault(SingleCell):
    selective: bool = fedwireless.option(True, "Only the default differs.")


@dataclass
class OtherMeaning(SingleCell):
    selective: bool = fedwireless.option(True, "An option of the subclass.")
    rician_k_db: float = fedwireless.option(3.0, "Another.")

    def draw(self, rounds):
        return super().draw(rounds)


def test_a_subclass_that_draws_by_itself_keeps_its_names():
    np.testing.assert_array_equal(*(make_radio(channel=channel).draw().signal for channel in ("cell", OtherMeaning)))
    assert "subchannels" in make_radio(channel=OtherDefault).draw().state


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"channel": RICIAN | {"nakagami_m": 2}}, "two different laws"),
        ({"channel": {"name": "cell", "rician_k_db": 0, "csi_error": 0.1}}, "makes the fading Rician"),
        ({"channel": RICIAN, "uplink": {"name": "mimo", "layers": 2}}, "direct path.*uniformly random"),
        ({"channel": RICIAN, "uplink": {"name": "analog", "beam_antennas": 2}}, "direct path.*uniformly random"),
        ({"channel": SELECTIVE | {"csi_error": 0.1}}, "one for each subchannel"),
        *(({"channel": SELECTIVE, "uplink": name}, "each UE on one subchannel") for name in ("rate", "tdma", "analog")),
        ({"channel": SELECTIVE, "uplink": "noma"}, "Use uplink.pairing=policy"),
        ({"channel": SELECTIVE, "policy": "one_shot"}, "policy=one_shot joins the subchannels"),
        ({"channel": "fading", "downlink": "broadcast"}, "channel=fading places neither on a map"),
        ({"channel": "fading", "cells": 2}, "channel=fading cannot give the interference"),
        ({"channel": {"name": "fading", "snr_db": [0, 3]}}, "channel.snr_db lists 2 values"),
        ({"channel": {"name": "ppp", "selective": True}}, "an option of channel=cell or fading"),
    ],
)
def test_what_has_no_meaning_is_refused(tiny, keys, words):
    with pytest.raises(ConfigError, match=words):
        make_trial(**tiny | {"algorithm": "fedavg"} | keys)


def test_the_radio_alone_checks_the_list_too():
    with pytest.raises(ConfigError, match="snr_db lists 1 values, and K=100"):
        make_radio(channel={"name": "fading", "snr_db": [3]})
