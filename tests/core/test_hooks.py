"""Plug-ins from before a hook may use its name for something else, and a hook with a slip in it gets a note."""

import copy
import pickle

import numpy as np
import pytest
from granting import CELL, BySample, Steady, assert_same_metrics, play, simulation_of

import fedwireless
from fedwireless import Conditions, Delivery, Grant, Transmission, View
from fedwireless.core import state
from fedwireless.learning.compression.quantise import Quantise
from fedwireless.radio.policies.rr import RoundRobin
from fedwireless.radio.uplinks.threshold import Threshold


class WithAttributes(RoundRobin):
    def start(self):
        super().start()
        self.metrics, self.on_outcome = {"rounds": 0}, None


class WithProperty(RoundRobin):
    @property
    def metrics(self):
        return 1 / 0


class WithHelper(RoundRobin):
    def observe(self, scheduled, decoded, interference):
        self.on_outcome(decoded)

    def on_outcome(self, heard):
        self.count = len(heard)


class HelpedChannel(Steady):
    def draw(self, rounds):
        conditions = super().draw(rounds)
        return conditions._replace(signal=self.respond(conditions.signal, 1.0))

    def respond(self, signal, gain):
        return gain * signal


class HelpedCompute(BySample):
    def per_sample(self, num_ues, model_cycles, rng):
        return self.cost(num_ues, 1.0, 2.0, rng)

    def cost(self, count, seconds, joules, rng):
        return np.full(count, seconds), np.full(count, joules)


class HelpedUplink(Threshold):
    def deliver(self, transmission):
        return self.superpose(transmission, None, None)

    def superpose(self, transmission, updates, shares):
        return super().deliver(transmission)


class HelpedCompression(Quantise):
    def compress(self, updates):
        return np.array([self.encode(row, 1) for row in updates])

    def encode(self, row, scale):
        return scale * super().compress(row[None])[0]


@pytest.mark.parametrize(
    ("group", "plug_in"),
    [
        *(("policy", cls) for cls in (WithAttributes, WithProperty, WithHelper)),
        *(("channel", HelpedChannel), ("compute", HelpedCompute)),
        *(("uplink", HelpedUplink), ("compression", HelpedCompression)),
    ],
)
def test_a_name_that_is_used_for_something_else_changes_no_number(group, plug_in):
    keys = CELL | {"compression": "quantise"}
    assert_same_metrics(fedwireless.run(**keys), fedwireless.run(**keys | {group: plug_in}))


def test_a_hook_counts_under_any_names_of_its_arguments():
    class Terse(Steady):
        def respond(self, c, g):
            return np.full(len(g.ues), 7.0)

    class Terser(Terse):
        def respond(self, c, g):
            return 2 * super().respond(c, g)

    assert set(play(simulation_of(channel=Terser)).sinr) == {14}


def test_a_method_that_the_simulator_does_not_call_gets_a_note():
    class Forgetful(Steady):
        def respond(self, conditions):
            pass

    class Both(fedwireless.Compression):
        def send(self, ues, updates, used=1.0):
            return updates

        def encode(self, ues, updates):
            return updates, 1

    notes = str(simulation_of(channel=Forgetful, compression=Both, uplink=HelpedUplink, policy=WithHelper).notes)
    assert "Forgetful.respond, which would have to be respond(self, conditions, grant)" in notes
    assert "Both.encode, as the class also writes send" in notes
    assert "WithHelper.on_outcome, which the class uses as a helper" in notes
    assert "HelpedUplink" not in notes


GRANT = Grant([1], None, 0.5, None, 0.25, True, 2, 3, 4, 0.1, 0, 5.0, 6.0, {"tilt": 7})


@pytest.mark.parametrize(
    ("record", "length"),
    [
        (GRANT, 4),
        (View(1, 2, 3, 4, {"paths": 5}), 3),
        (Conditions(1, 2, 3, {"paths": 4}), 3),
        (Delivery(1, 2, 3, start=4), 5),
        (Transmission(1, 2, 3, 4, 5, grant=GRANT, state={"paths": 6}), 7),
    ],
)
def test_a_record_unpacks_as_released_and_keeps_its_later_fields(record, length):
    assert len(record) == length
    copies = (state.restore(*state.snapshot(record)), copy.deepcopy(record), pickle.loads(pickle.dumps(record)))
    assert all(repr(other) == repr(record) for other in (*copies, record._replace()))
