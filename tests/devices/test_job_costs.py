"""Computing times that vary, and what a UE spends beside its training."""

from dataclasses import dataclass

import numpy as np
import pytest
from granting import BITS, CELL, assert_same_metrics, first_outcome, play, simulation_of
from helpers import assert_mean
from numpy.testing import assert_allclose

import fedwireless
from fedwireless import FedWirelessError, Grant
from fedwireless.devices.processors.cpu import Cpu

pytestmark = pytest.mark.filterwarnings("ignore:.*has no effect")

# A sample takes 1 s and 0.1 J.
CPU = {"name": "cpu", "ghz": 1, "cycles_per_sample": 1e9}


class WithStartUp(fedwireless.Compute):
    """A job takes 10 s to start, and some joules by chance."""

    def cost(self, ues, samples, speed, rng):
        return 10 + samples / speed, ues + rng.random(len(ues)) * 1e-9


def test_extra_costs_count_towards_the_deadline_the_ledger_and_the_battery():
    battery = {"name": "finite", "joules": 30}
    simulation = simulation_of(uplink={"name": "rate", "deadline": 10}, battery=battery)
    outcome = play(simulation, Grant([0, 1, 2], extra_seconds=[1, 7, 20], extra_joules=[20, 2, 3]))
    # The second UE has time for half of its computing, and the third for none.
    airtime = BITS / (BITS * np.log2(1 + 15))
    assert outcome.decoded.tolist() == [0] and outcome.seconds == 10
    assert_allclose(outcome.ue_seconds, [7 + airtime, 10, 10])
    assert_allclose(outcome.ue_joules, [32 + airtime, 8, 3])
    assert_allclose(simulation.clients.joules, [*outcome.ue_joules, 0])
    assert_allclose(simulation.clients.charge, 30 - simulation.clients.joules)
    assert simulation.observe().available.tolist() == [False, True, True, True]


def test_under_a_buffer_extra_costs_come_before_the_upload():
    outcome = first_outcome(Grant([0], extra_seconds=2, extra_joules=5), aggregation="buffered")
    assert_allclose([outcome.seconds, outcome.joules], [6 + 2 + 1, 4 * 12 + 5 + 1])
    assert_allclose([outcome.ue_seconds, outcome.ue_joules], [[3], [6]])


def test_jitter_stretches_the_seconds_by_an_exponential_draw_that_no_plan_knows():
    simulation = simulation_of(compute=CPU | {"jitter": 0.5}, rounds=200, eval_every=200)
    draws = []
    while not simulation.done:
        assert_allclose(simulation.clients.seconds(simulation.observe()), 7)
        outcome = simulation.act()
        assert outcome.joules == pytest.approx(3 * (0.6 + 1))
        draws.extend(((outcome.ue_seconds - 1) / 6 - 1) / 0.5)
    draws = np.array(draws)
    assert draws.min() > 0
    assert_mean(np.column_stack([draws, draws**2, draws > 1]), [1, 2, np.exp(-1)])


@pytest.mark.parametrize("compute", [CPU | {"jitter": 1}, WithStartUp])
@pytest.mark.parametrize("aggregation", ["sync", "buffered"])
def test_varying_costs_are_the_same_on_every_path_and_after_a_resume(compute, aggregation):
    keys = CELL | {"compute": compute, "aggregation": aggregation, "channel": "ideal", "rounds": 6}
    whole = fedwireless.run(**keys, fast=False)
    fedwireless.run(**keys | {"rounds": 3}, folder="run")
    assert_same_metrics(fedwireless.run(**keys, resume="run"), whole, rtol=1e-12)
    assert whole.metrics["seconds"][1] > 7.001


def test_work_that_is_priced_again_keeps_its_draw():
    keys = {"compute": CPU | {"jitter": 1}, "xi": 0.1}
    stretches = []
    for algorithm in ({"name": "cocoa", "beta": 0.5}, "cocoa"):
        outcome = first_outcome(algorithm=algorithm, **keys)
        samples = (outcome.ue_joules - 1) / 0.1
        stretches.append((outcome.ue_seconds - 1) / samples)
    assert_allclose(*stretches)


def test_a_cost_of_ones_own_gets_the_granted_work_and_speed():
    simulation = simulation_of(compute=WithStartUp)
    assert_allclose(simulation.clients.computing_seconds, 16)
    outcome = play(simulation, Grant([3, 1], steps=[1, 4], speed=[0.5, 1]))
    assert_allclose(outcome.ue_seconds, [10 + 4 + 1, 10 + 8 + 1])
    assert_allclose(outcome.ue_joules, [3 + 1, 1 + 1])
    assert play(simulation, []).seconds == 0
    fedwireless.check(WithStartUp, data=CELL["data"], model="linreg", rounds=3)


def test_training_for_a_report_is_free_only_if_the_grant_asks_for_that_very_training():
    simulation = simulation_of()
    simulation.observe()
    simulation.clients.update_norms([0, 1, 2])
    outcome = simulation.act(Grant([0, 1, 2], steps=[3, 6, 4], batch_size=[2, 1, 2]))
    assert_allclose(outcome.ue_seconds, [1, 7, 9])  # The second takes as many samples, but in other batches.
    assert_allclose([outcome.seconds, outcome.joules], [6 + 9, 3 * 12 + 2 * (6 + 8) + 3])


def test_a_ue_that_has_trained_for_a_report_starts_no_job():
    simulation = simulation_of(compute=WithStartUp)
    simulation.observe()
    simulation.clients.update_norms([0])
    assert_allclose(simulation.act([0, 1]).ue_seconds, [1, 17])


@pytest.mark.parametrize("costs", [None, (1.0,), (1.0, -1.0), (np.nan, 1.0), (np.ones(7), np.ones(7))])
def test_a_wrong_cost_is_refused(costs):
    class Wrong(fedwireless.Compute):
        def cost(self, ues, samples, speed, rng):
            return costs

    with pytest.raises(FedWirelessError, match="Wrong must return from cost the seconds and the joules"):
        first_outcome(compute=Wrong)


def test_a_cost_for_each_job_is_refused_where_every_ue_computes():
    with pytest.raises(FedWirelessError, match=r"WithStartUp prices the jobs.*every UE computes"):
        first_outcome(compute=WithStartUp, algorithm="cocoa_paper", xi=0.1)


def test_a_subclass_with_a_jitter_of_its_own_keeps_its_meaning():
    @dataclass
    class ByField(Cpu):
        jitter: float = 0.5

    class ByConstructor(Cpu):
        def __init__(self, jitter=0.5):
            super().__init__()
            self.jitter = jitter

    class PassingItOn(Cpu):
        def __init__(self):
            super().__init__(jitter=0.5)

    usual = first_outcome(compute="cpu", bandwidth=1e12).seconds
    seconds = [first_outcome(compute=cls, bandwidth=1e12).seconds for cls in (ByField, ByConstructor, PassingItOn)]
    assert seconds[0] == seconds[1] == usual < seconds[2]
