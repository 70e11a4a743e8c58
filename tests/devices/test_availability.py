"""Who can take part, against closed forms and tables worked by hand."""

from pathlib import Path

import numpy as np
import pytest
from helpers import assert_mean, rounds_of

import fedwireless
from fedwireless import FedWirelessError, Simulation
from fedwireless.core.components import choices
from fedwireless.devices.availability.spells import Spells

pytestmark = pytest.mark.filterwarnings("ignore:power_dbm has no effect")


def table(text):
    Path("spells.csv").write_text(text)
    return {"availability": {"name": "trace", "path": "spells.csv"}}


def test_random_gives_each_ue_its_chance(by_the_second):
    chances = [0.0, 0.3, 0.9]
    played = rounds_of(
        **by_the_second | {"rounds": 500, "eval_every": 500}, availability={"name": "random", "p": chances}
    )
    assert_mean([view.available for view, _ in played], chances)
    assert all(set(outcome.scheduled) == set(np.flatnonzero(view.available)) for view, outcome in played)
    assert {outcome.seconds for view, outcome in played if not view.available.any()} == {0}


def started_spells(on, off, ues=4000):
    spells = Spells(on, off)
    spells.attach(range(ues), np.random.default_rng(0))
    return spells


@pytest.mark.parametrize("lag", [0.5, 4, 1e9])
def test_spells_are_a_markov_chain_in_its_steady_state(lag):
    spells = started_spells(3, 1)
    first, later = spells.next_return(0.0), spells.next_return(lag) <= lag
    assert_mean(first == 0, 0.75)
    assert_mean(first[first > 0], 1)
    assert_mean(later[first == 0], 0.75 + 0.25 * np.exp(-lag * (1 + 1 / 3)))
    assert_mean(later[first > 0], 0.75 * (1 - np.exp(-lag * (1 + 1 / 3))))


def test_spells_do_not_depend_on_when_one_looks():
    often, once = started_spells(3, 1, 50), started_spells(3, 1, 50)
    for moment in np.linspace(0, 30, 77):
        often.next_return(moment)
    np.testing.assert_array_equal(often.next_return(30.0), once.next_return(30.0))


def test_a_trace_is_followed_waited_for_and_ends_the_trial(by_the_second):
    keys = by_the_second | table("ue,start,end\n0,0,2\n1,1,1.5\n2,10,11\n0,10.5,12\n")
    assert [outcome.scheduled.tolist() for _, outcome in rounds_of(**keys)] == [[0], [1, 0], [2], [0]]
    result = fedwireless.run(**keys | {"eval_every": 3}, trials=1)
    assert result.metrics["round"].tolist() == [0, 3, 4]
    assert result.metrics["seconds"].tolist() == pytest.approx([0, 11, 12])
    assert "1 of 1 trials ended early, after 4 rounds, as no UE could ever send again." in result.summary["notes"]


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffUE;Start (s);End (s)\r\n0;0;2,5\r\n1;1;2\r\n2;2;3\r\n",
        "end\tue\tstart\tnote\n2.5\tphone2\t0\tx\n2\tphone10\t1\ty\n3\ttablet\t2\tz\n",
    ],
)
def test_a_table_is_read_as_people_write_it(by_the_second, text):
    played = rounds_of(**by_the_second | table(text))
    assert [view.available.tolist() for view, _ in played] == [[1, 0, 0], [1, 1, 0], [1, 0, 1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ue,start,end\n0,0,2\n1,5,4\n", "row 3, column 3 .*ends at 4 s, before it starts at 5 s"),
        ("ue,start,end\n0,0,2\n3,1,4\n", "has UE 3, and the run's UEs are 0 to 2"),
        ("ue,start,end\na,0,2\nb,1,4\n", "names 2 UEs"),
        ("ue,start,end\n0,0,2\n,1,4\n", "row 3.*UE is missing"),
        ("ue,start,end\n0,0,2\n1,soon,4\n", "row 3.*not a number"),
        ("ue,start,stop\n0,0,2\n", "needs one column called end"),
        ("ue,start (ms),end (ms)\n0,0,2\n", "needs one column called start"),
        ("ue,start,end\n0,1700000000,1700000009\n", "since 1970"),
    ],
)
def test_a_bad_table_is_named(by_the_second, text, message):
    with pytest.raises(FedWirelessError, match=message):
        fedwireless.run(**by_the_second | table(text))


def test_a_changed_table_stops_a_resume(by_the_second):
    fedwireless.run(**by_the_second | table("ue,start,end\n0,0,99\n"), trials=1, folder="run", plot=False)
    table("ue,start,end\n1,0,999\n")
    with pytest.raises(FedWirelessError, match="table of spells has changed"):
        fedwireless.run(resume="run", rounds=20)


@pytest.mark.parametrize("policy", [*choices("policy"), {"name": "rr", "reshuffle": True}], ids=str)
def test_every_policy_follows_the_availability_and_fills_its_slots(tiny, policy):
    keys = tiny | {"trials": 1, "rounds": 40, "policy": policy, "availability": {"name": "random", "p": 0.25}}
    simulation = Simulation(**keys, algorithm="fedavg")
    while not simulation.done:
        available, scheduled = simulation.observe().available, simulation.act().scheduled
        assert available[scheduled].all() and len(set(scheduled)) == len(scheduled)
        is_second_turn = policy == "multi_round" and simulation.round % 2 == 0
        assert is_second_turn or len(scheduled) == min(available.sum(), simulation.cell.slots)
    assert not [note for note in simulation.notes if "not available" in note]


def test_round_robin_passes_over_an_absent_ue(by_the_second):
    class Rota(fedwireless.Availability):
        def available(self, round, seconds):
            return ~np.isin(range(5), {1: [2], 3: [0, 1, 2, 3]}.get(round, []))

    played = rounds_of(**by_the_second | {"K": 5, "N": 2, "rounds": 5}, availability=Rota)
    assert [outcome.scheduled.tolist() for _, outcome in played] == [[0, 1], [3, 4], [0, 1], [4], [0, 1]]


def test_an_absent_ue_that_a_plug_in_names_is_left_out_with_one_note(by_the_second):
    class Blind(fedwireless.Policy):
        def select(self, view):
            assert (self.clients.losses([0, 1, 2]) > 0).tolist() == [True, False, True]
            return fedwireless.Grant([0, 1, 2], power=[1, 1, 0.5])

    keys = by_the_second | {"policy": Blind, "availability": {"name": "random", "p": [1, 0, 1]}}
    result = fedwireless.run(**keys, trials=2)
    assert result.per_ue["joules"][:3].tolist() == pytest.approx([10, 0, 5])
    assert sum("Blind returned UEs that were not available" in note for note in result.summary["notes"]) == 1
    with pytest.raises(FedWirelessError, match="between a Simulation's observe"):
        Simulation(**keys).clients.losses([0])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"availability": {"name": "random", "p": [0.5, 0.5]}}, "availability.p lists 2 values, and K=3"),
        ({"availability": {"name": "random", "p": [0.5, 2, 1]}}, "each entry a number, at least 0 and at most 1"),
        ({"battery": {"name": "finite", "joules": [1] * 4}}, "battery.joules lists 4"),
        ({"compute": {"name": "cpu", "ghz": [1]}}, "compute.ghz lists 1"),
        ({"availability": "trace"}, "needs availability.path"),
        ({"availability": "spells", "algorithm": "cocoa_paper"}, "every UE compute.*availability=spells can leave"),
    ],
)
def test_bad_settings_are_named(by_the_second, keys, message):
    with pytest.raises(FedWirelessError, match=message):
        fedwireless.run(**by_the_second | keys)
