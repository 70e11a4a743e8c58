"""Uploads in turns, and uplinks that say when each upload starts."""

import numpy as np
import pytest
from granting import BITS, CELL, SNR, Steady, assert_same_metrics, first_outcome, play, simulation_of
from numpy.testing import assert_allclose

import fedwireless
from fedwireless import FedWirelessError, Grant

pytestmark = pytest.mark.filterwarnings("ignore:.*has no effect")


class Equal(Steady):
    """On all three subchannels together, each UE has an SNR of 1."""

    def draw(self, rounds):
        return super().draw(rounds)._replace(signal=np.full((rounds, 4), 3.0))


# Each upload takes 1 s at 1 W, and the UEs are ready after 0, 3 and 1 s.
TURNS = {"channel": Equal, "bandwidth": BITS / 3, "compute": "none"}
READY = Grant([0, 1, 2], extra_seconds=[0, 3, 1])


@pytest.mark.parametrize(("order", "ends"), [("grant", [1, 4, 5]), ("ready", [1, 4, 2])])
def test_the_reference_values(order, ends):
    outcome = first_outcome(READY, uplink={"name": "tdma", "order": order}, **TURNS)
    assert_allclose(outcome.ue_seconds, ends)
    assert_allclose([outcome.seconds, outcome.joules, outcome.bits], [max(ends), 3, 3 * BITS])
    assert len(outcome.decoded) == 3


@pytest.mark.parametrize(
    ("order", "deadline", "airtimes"),
    [("grant", 4.25, [1, 1, 0.25]), ("grant", 3.5, [1, 0.5, 0]), ("grant", 2.5, [1, 0, 0]), ("ready", 2.5, [1, 0, 1])],
)
def test_a_deadline_cuts_a_turn_short_and_leaves_the_later_ones_out(order, deadline, airtimes):
    outcome = first_outcome(READY, uplink={"name": "tdma", "order": order, "deadline": deadline}, **TURNS)
    assert outcome.decoded.tolist() == [ue for ue, airtime in enumerate(airtimes) if airtime == 1]
    assert_allclose(outcome.ue_joules, airtimes)
    assert_allclose(outcome.ue_bits, BITS * np.array(airtimes))
    assert outcome.seconds == outcome.ue_seconds.max() == deadline


def test_a_turn_has_the_rate_of_the_whole_spectrum_at_the_granted_power_and_size():
    simulation = simulation_of(uplink="tdma", compression="quantise", compute="none")
    planned = simulation.clients.seconds(simulation.observe(), bits=8)
    assert_allclose(planned, 104 / (3 * BITS * np.log2(1 + SNR / 3)))
    outcome = simulation.act(Grant([3, 1], bits=[8, 2], power=[0.5, 1]))
    airtimes = np.array([104, 74]) / (3 * BITS * np.log2(1 + np.array([31.5, 3]) / 3))
    assert_allclose(outcome.ue_seconds, airtimes.cumsum())
    assert_allclose(outcome.ue_joules, airtimes * [0.5, 1])
    assert play(simulation, []).seconds == 0


@pytest.mark.parametrize("keys", [{}, {"aggregation": "buffered", "fast": False}, {"channel.csi_error": 0.2}])
def test_one_ue_alone_sends_as_under_rate(keys):
    keys = CELL | {"channel": "cell", "compute": "cpu", "N": 1, "rounds": 8, "uplink.deadline": 0.1} | keys
    assert_same_metrics(*(fedwireless.run(**keys, uplink=uplink) for uplink in ("tdma", "rate")))


def test_a_ue_without_a_signal_needs_a_deadline():
    class Silent(Steady):
        def draw(self, rounds):
            return super().draw(rounds)._replace(signal=np.array([[3.0, 0, 3, 3]]))

    with pytest.raises(FedWirelessError, match=r"UE 1 has no signal.*uplink.deadline"):
        first_outcome(uplink="tdma", channel=Silent)
    outcome = first_outcome(uplink={"name": "tdma", "deadline": 9}, **TURNS | {"channel": Silent})
    assert outcome.decoded.tolist() == [0]
    assert_allclose(outcome.ue_joules, [1, 8, 0])


def starting_after(delay):
    class Delayed(fedwireless.Uplink):
        def deliver(self, transmission):
            self.delivery = fedwireless.Delivery(True, transmission.sinr, 0.5, start=transmission.ready + delay)
            self.transmission = transmission
            return self.delivery

    return Delayed


def test_a_ue_radiates_only_for_its_airtime_and_not_while_it_waits():
    outcome = first_outcome(uplink=starting_after(np.array([0, 10, 2])))
    assert_allclose(outcome.ue_seconds, [6.5, 16.5, 8.5])
    assert_allclose([outcome.seconds, outcome.joules], [16.5, 3 * 12.5])
    fedwireless.check(starting_after(1.0), data=CELL["data"], model="linreg", rounds=3)


@pytest.mark.parametrize("delay", [-1, np.nan, np.inf])
def test_an_upload_cannot_start_before_it_is_ready_or_never(delay):
    with pytest.raises(FedWirelessError, match="Uplink Delayed must give as start"):
        first_outcome(uplink=starting_after(delay))


def test_turns_are_refused_where_the_work_is_known_only_afterwards():
    with pytest.raises(FedWirelessError, match=r"Tdma sets when each upload starts.*algorithm.passes"):
        first_outcome(uplink="tdma", algorithm={"name": "cocoa", "beta": 0.5}, xi=0.1)
