"""A channel with state of its own, which answers the policy's choice."""

import math

import numpy as np
import pytest
from granting import CELL, SNR, Steady, assert_same_metrics, first_outcome, granting
from helpers import assert_mean
from numpy.testing import assert_allclose

import fedwireless
from fedwireless import FedWirelessError, Grant
from fedwireless.radio.channels.ideal import Ideal


class Surface(fedwireless.Channel):
    """A reflecting surface with 16 elements, and no direct path."""

    def draw(self, rounds):
        hops = self.rng.normal(scale=math.sqrt(0.5), size=(2, rounds, self.cell.num_ues, 16, 2)) @ [1, 1j]
        paths, noise = hops[0] * hops[1], np.ones((rounds, self.cell.num_subchannels))
        return fedwireless.Conditions(abs(paths.sum(-1)) ** 2, noise, state={"paths": paths})

    def respond(self, conditions, grant):
        return abs(conditions.state["paths"][grant.ues] @ grant.controls["phases"]) ** 2


class Aligning(fedwireless.Policy):
    def select(self, view):
        self.view = view
        return Grant([0, 1], controls={"phases": np.exp(-1j * np.angle(view.state["paths"][0]))})


def test_the_reference_values_of_a_surface():
    powers = 10 ** (fedwireless.make_radio(channel=Surface, policy=Aligning, K=2, N=2).run(600).sinr_db / 10)
    assert_mean(powers, [16 + 240 * math.pi**2 / 16, 16])  # To the second UE, the phases are as good as fixed.


def test_a_surface_keeps_the_rules_of_plug_ins():
    fedwireless.check(Surface, policy=Aligning, data=CELL["data"], model="linreg", rounds=3)


def test_the_answer_is_at_full_power_and_the_uplink_sees_the_grant_and_the_state():
    class Doubling(Steady):
        def draw(self, rounds):
            return super().draw(rounds)._replace(state={"height": [7.0]})

        def respond(self, conditions, grant):
            return 2 * conditions.signal[grant.ues]

    class Watching(fedwireless.Uplink):
        def deliver(self, transmission):
            assert transmission.state == {"height": 7} and transmission.grant.controls == {"tilt": 1}
            return fedwireless.Delivery(True, transmission.sinr, 1.0)

    outcome = first_outcome(Grant([3, 0], power=[0.25, 1], controls={"tilt": 1}), channel=Doubling, uplink=Watching)
    assert_allclose(outcome.sinr, [0.5 * SNR[3], 2 * SNR[0]])


class Remembering(Ideal):
    """Its parent may draw many rounds ahead, which would reorder the draws of ``respond``."""

    def respond(self, conditions, grant):
        self.conditions = conditions
        return conditions.signal[grant.ues] * self.rng.random()


def test_a_built_in_channel_that_gains_an_answer_is_played_round_by_round():
    class Timed(fedwireless.Uplink):
        def deliver(self, transmission):
            return fedwireless.Delivery(True, transmission.sinr, transmission.signal)

    keys = CELL | {"channel": Remembering, "uplink": Timed, "rounds": 12, "eval_every": 12}
    del keys["theta"], keys["power_dbm"]
    assert_same_metrics(fedwireless.run(**keys, folder="run"), fedwireless.run(**keys, fast=False))


@pytest.mark.parametrize("answer", [SNR, -SNR[:3], SNR[:3] * 1j, SNR[:3] * np.nan, None])
def test_a_wrong_answer_is_refused(answer):
    class Wrong(Steady):
        def respond(self, conditions, grant):
            return answer

    with pytest.raises(FedWirelessError, match="Wrong must return from respond a linear power for each of the 3 UEs"):
        first_outcome(channel=Wrong, policy=granting())
    assert first_outcome([], channel=Wrong).seconds == 0  # It is not asked if nobody sends.


def test_state_needs_an_axis_of_rounds():
    class Flat(Steady):
        def draw(self, rounds):
            return super().draw(rounds)._replace(state={"positions": np.zeros((4, 2))})

    with pytest.raises(FedWirelessError, match=r"state\['positions'\] has the shape \(4, 2\)"):
        first_outcome(channel=Flat)
