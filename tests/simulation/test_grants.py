"""Each upload is trained, sent and billed by what it was granted, and a grant that cannot be followed is refused."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
from granting import (
    BITS,
    CELL,
    LR,
    NUMBERS,
    SNR,
    Steady,
    assert_same_metrics,
    first_outcome,
    granting,
    plain_update,
    play,
    simulation_of,
)
from numpy.testing import assert_allclose

import fedwireless
from fedwireless import FedWirelessError, Grant, LocalSgd
from fedwireless.learning.compression.quantise import Quantise
from fedwireless.radio.policies.rr import RoundRobin
from fedwireless.simulation.config import configure

pytestmark = pytest.mark.filterwarnings("ignore:.*has no effect")

FADING = {"channel": "cell", "theta": 20, "bandwidth": 1e4, "compute": "cpu"}
TWO_CELLS = {"channel": "ppp", "cells": 2, "theta": -10, "data.samples_per_ue": 4}


class Joint(fedwireless.Policy):
    """It varies every field, learns from the outcomes, and keeps the records that it is given."""

    def start(self):
        self.spent = np.zeros(self.cell.num_ues)

    def select(self, view):
        ues = view.best(-self.spent, view.round % (self.cell.slots + 1))  # Some rounds are empty.
        self.view = view
        self.grant = Grant(
            ues,
            steps=self.rng.integers(1, 6, len(ues)),
            batch_size=1 + ues,
            bits=self.rng.integers(2, 9, len(ues)),
            subchannel=self.rng.permutation(self.cell.slots)[: len(ues)],
            extra_seconds=0.25,
            extra_joules=0.5 * ues,
        )
        return self.grant

    def on_outcome(self, outcome):
        self.outcome = outcome
        self.spent[outcome.scheduled] += outcome.ue_joules

    def metrics(self):
        return {"spent": self.spent.sum()}


def rows_of(folder):
    with open(f"{folder}/trials/0/uploads.csv") as file:
        return list(csv.DictReader(file))


# Training


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"fast": False},
        {"algorithm": CELL["algorithm"] | {"name": "scaffold"}},
        {"uplink": {"name": "rate", "deadline": 0.01}, "bandwidth": 1e3},
        {"uplink": {"name": "noma", "layers": 2}, "N": 2},
        {"uplink": {"fixed": "threshold"}},
        TWO_CELLS,
    ],
)
def test_a_grant_that_repeats_the_runs_own_values_changes_nothing(keys):
    keys = CELL | FADING | {"compression": "quantise"} | keys
    granted = fedwireless.run(**keys | {"policy": granting(steps=3, batch_size=[2, 2, 2], bits=4)})
    assert_same_metrics(granted, fedwireless.run(**keys | {"policy": granting()}))
    assert granted.final("decoded") > 0


@pytest.mark.parametrize("fast", [True, False])
def test_each_ue_trains_and_pays_by_its_own_steps_and_batches(fast):
    simulation, weights = simulation_of(fast=fast), np.zeros(NUMBERS)
    ues = [3, 0, 1]
    # The second round has no grant, and a batch of 20 is cut to the UE's 8 samples.
    for round, fields in enumerate([{"steps": [1, 7, 2], "batch_size": [20, 1, 3]}, {}, {"steps": [4, 1, 4]}]):
        outcome = play(simulation, Grant(ues, **fields))
        steps, batch_sizes = fields.get("steps", [3] * 3), fields.get("batch_size", [2] * 3)
        work = zip(ues, steps, batch_sizes, strict=True)
        weights = weights + np.mean([plain_update(simulation, weights, round, *each) for each in work], axis=0)
        samples = steps * np.minimum(batch_sizes, 8)
        assert_allclose(simulation.weights, weights, rtol=1e-10)
        assert_allclose(outcome.ue_seconds, samples + 1)
        assert_allclose(outcome.ue_joules, 2 * samples + 1)
        assert_allclose([outcome.seconds, outcome.joules], [samples.max() + 1, 2 * samples.sum() + 3])


def test_granted_steps_take_the_place_of_epochs_and_a_granted_batch_size_does_not():
    algorithm = {"name": "fedavg", "epochs": 2}
    assert_allclose(first_outcome(Grant([0], steps=5), algorithm=algorithm).ue_seconds, 5 + 1)
    assert_allclose(first_outcome(Grant([0], batch_size=3), algorithm=algorithm).ue_seconds, 2 * 8 + 1)


def test_scaffold_divides_by_each_ues_own_steps():
    simulation = simulation_of(algorithm=CELL["algorithm"] | {"name": "scaffold"})
    play(simulation, Grant([0, 3], steps=[2, 5]))
    for ue, steps in ((0, 2), (3, 5)):
        update = plain_update(simulation, np.zeros(NUMBERS), 0, ue, steps)
        assert_allclose(simulation._trial.algorithm.controls[ue], -update / (LR * steps))


class Summing(fedwireless.Algorithm):
    def combine_updates(self, updates):
        self.weights += updates.sum()


def test_an_algorithm_that_declares_no_work_pays_for_its_granted_steps_from_the_first_round():
    class Undeclared(Summing):
        def train_ues(self, ues, weights, round):
            return self.task.train(weights, ues, round, LocalSgd(batch_size=4))

    assert_allclose(first_outcome(Grant([0, 1], steps=[7, 2]), algorithm=Undeclared).ue_seconds, [29, 9])


def test_an_algorithm_may_follow_the_grant_itself_and_is_held_to_it():
    class Reading(Summing):
        sgd, further_steps = LocalSgd(steps=50), 0

        def on_grant(self, grant):
            self.steps = dict(zip(grant.ues.tolist(), grant.steps.tolist(), strict=True))

        def train_ues(self, ues, weights, round):
            sgds = [LocalSgd(steps=self.steps[ue] + self.further_steps) for ue in ues]
            return np.vstack([self.task.train(weights, [ue], round, sgd) for ue, sgd in zip(ues, sgds, strict=True)])

    class Eager(Reading):
        further_steps = 1

    keys = CELL | {"policy": granting(steps=[1, 2, 9])}
    assert not [
        note for note in fedwireless.run(**keys | {"algorithm": Reading}).summary["notes"] if "declared" in note
    ]
    assert "on 2 samples, and declared 1" in str(fedwireless.run(**keys | {"algorithm": Eager}).summary["notes"])


def test_an_algorithm_that_would_ignore_granted_steps_is_refused():
    class Deaf(Summing):
        sgd = LocalSgd()

        def train_ues(self, ues, weights, round):
            return np.tile(weights, (len(ues), 1))

    with pytest.raises(FedWirelessError, match=r"steps or batch_size in round 0, and algorithm Deaf"):
        first_outcome(Grant([0], steps=2), algorithm=Deaf)


# The size of an upload


def test_each_upload_keeps_its_own_fraction():
    simulation = simulation_of(compression={"name": "topk", "error_feedback": False}, uplink={"fixed": "threshold"})
    outcome = play(simulation, Grant([2, 0, 3], fraction=[0.2, 1.0, 0.6]))
    total = np.zeros(NUMBERS)
    for ue, kept in ((2, 1), (0, 5), (3, 3)):
        update = plain_update(simulation, np.zeros(NUMBERS), 0, ue)
        largest = np.argsort(-np.abs(update))[:kept]
        total[largest] += update[largest]
    assert_allclose(simulation.weights, total / 3)
    assert outcome.ue_bits.tolist() == [35, 175, 105] and outcome.bits == 315  # An entry and its index take 32 + 3.
    assert_allclose(outcome.ue_seconds, 6 + outcome.ue_bits / BITS)


def test_each_upload_is_rounded_to_its_own_bits():
    simulation = simulation_of(compression="quantise")
    play(simulation, Grant([1, 0], bits=[2, 32]))
    residuals = simulation._trial.algorithm.compression.residuals
    update = plain_update(simulation, np.zeros(NUMBERS), 0, 1)
    levels = 3 * (update - residuals[1] - update.min()) / np.ptp(update)
    assert_allclose(levels, levels.round(), atol=1e-9)
    assert np.abs(residuals[0]).max() < 1e-8 < 1e-3 < np.abs(residuals[1]).max()


@pytest.mark.parametrize("fixed", ["airtime", "threshold"])
@pytest.mark.parametrize("uplink", [{"name": "threshold"}, {"name": "noma", "layers": 1}])
def test_uploads_of_different_sizes_get_their_own_threshold_or_their_own_airtime(fixed, uplink):
    # At theta = 10·log10(3) dB a subchannel carries 2·BITS bit/s. Under fixed=airtime the threshold is 4^ρ − 1.
    keys = {"theta": 10 * math.log10(3) - 1e-9, "compression": "quantise", "compute": "none"}
    simulation = simulation_of(**keys, uplink=uplink | {"fixed": fixed})
    for bits in ([19, 8], [20, 9]):  # The SNRs of 3 and 1.5 carry ρ up to 1 and 0.661, or 160 and 105.8 bits.
        outcome = play(simulation, Grant([1, 2], bits=bits))
        sizes = NUMBERS * np.array(bits) + 64
        assert_allclose(outcome.ue_bits, sizes)
        if fixed == "airtime":
            assert outcome.decoded.tolist() == ([1, 2] if bits == [19, 8] else [])
            assert_allclose(outcome.ue_seconds, 0.5)
        else:
            assert outcome.decoded.tolist() == [1]
            assert_allclose(outcome.ue_seconds, sizes / (2 * BITS))


def test_an_uplink_gets_one_size_unless_sizes_are_granted_and_cannot_change_the_bill():
    class WithHeader(fedwireless.Uplink):
        def deliver(self, transmission):
            bits = transmission.bits
            seen.append(np.shape(bits))
            bits += 100
            return fedwireless.Delivery(True, transmission.sinr, bits / BITS)

    seen, simulation = [], simulation_of(uplink=WithHeader, compression="quantise")
    assert [play(simulation, Grant([0, 1], bits=bits)).bits for bits in (None, 4)] == [168, 168]
    assert seen == [(), (2,)]


def test_under_a_buffer_an_update_keeps_the_level_that_it_was_sent_at(monkeypatch):
    intervals, rounded = [], Quantise._rounded
    monkeypatch.setattr(Quantise, "_rounded", lambda *given: intervals.extend(given[2].ravel()) or rounded(*given))
    simulation = simulation_of(aggregation={"name": "buffered", "buffer": 3}, compression="quantise", compute="none")
    outcomes = [play(simulation, Grant([ue], bits=bits)) for ue, bits in ((0, 7), (1, None), (0, 2))]
    assert intervals == [127, 15, 3] and [outcome.bits for outcome in outcomes] == [99, 84, 74]


def test_a_dual_algorithm_follows_granted_bits():
    outcome = first_outcome(Grant([0, 1], bits=[2, 8]), algorithm="cocoa", xi=0.1, compression="quantise")
    assert outcome.ue_bits.tolist() == [74, 104]


def test_a_compression_with_one_size_for_all_says_so_under_a_grant():
    class OneSize(fedwireless.Compression):
        def on_grant(self, grant):
            self.bits = grant.bits

        def send(self, ues, updates, used=1.0):
            return updates * (self.bits.min() > 0)

    simulation = simulation_of(compression=OneSize)
    play(simulation, Grant([0, 1], bits=[2, 8]))
    assert "OneSize has one upload_bits for all" in str(simulation.notes)
    fedwireless.check(OneSize, policy=granting(bits=4), data=CELL["data"], model="linreg", rounds=2)


# Subchannels


class Uneven(Steady):
    def draw(self, rounds):
        return super().draw(rounds)._replace(interference=np.array([[1.0, 2.0, 4.0]])[:, : self.cell.num_subchannels])


def test_an_upload_meets_the_interference_of_its_granted_subchannel():
    outcome = first_outcome(Grant([0, 1], subchannel=[2, 0]), channel=Uneven)
    assert_allclose(outcome.sinr, [15 / 4, 3])


def test_layers_share_the_subchannels_that_were_granted():
    outcome = first_outcome(Grant([1, 3], subchannel=1), channel=Uneven, uplink="noma", N=2)
    assert_allclose(outcome.sinr, [3 / 2, 63 / (3 + 2)])
    simulation = simulation_of(channel="cell", uplink={"name": "mimo", "layers": 2}, N=2)
    alone = simulation.observe().signal[[0, 1, 2]] / simulation.cell.noise
    sinr = simulation.act(Grant([0, 1, 2], subchannel=[1, 1, 0])).sinr
    assert (sinr[:2] < alone[:2]).all() and sinr[2] == pytest.approx(alone[2])


# Devices that are away


def test_a_ue_that_is_away_takes_its_values_out_of_the_grant():
    class FirstIsAway(fedwireless.Availability):
        def available(self, round, seconds):
            return np.arange(4) > 0

    simulation = simulation_of(availability=FirstIsAway, compression="quantise", channel=Uneven)
    fields = {"steps": [9, 1, 2], "bits": [32, 2, 3], "subchannel": [0, 2, 1], "extra_joules": [100, 0, 0]}
    outcome = play(simulation, Grant([0, 3, 1], **fields))
    assert outcome.scheduled.tolist() == [3, 1] and outcome.ue_bits.tolist() == [74, 79]
    assert_allclose(outcome.sinr, [63 / 4, 3 / 2])
    assert_allclose(outcome.ue_joules, [5, 9])
    outcome = play(simulation, Grant([0], steps=9, bits=2, subchannel=1, extra_seconds=5))
    assert (outcome.seconds, outcome.joules, outcome.bits, len(outcome.ue_seconds)) == (0, 0, 0, 0)


# Planning, and learning from the outcome


@pytest.mark.parametrize("uplink", ["threshold", {"fixed": "threshold"}, "rate"])
def test_a_plan_gives_the_seconds_and_bits_that_follow(uplink):
    simulation = simulation_of(uplink=uplink, compression="quantise")
    steps, bits, ues = np.array([1, 2, 3, 4]), np.array([16, 2, 5, 8]), [3, 0, 1]
    planned = simulation.clients.seconds(simulation.observe(), steps=steps, bits=bits, batch_size=3)
    outcome = simulation.act(Grant(ues, steps=steps[ues], bits=bits[ues], batch_size=3))
    assert_allclose(outcome.ue_seconds, planned[ues])
    assert_allclose(outcome.ue_bits, simulation.clients.upload_bits(bits=bits[ues]))
    assert (simulation.clients.upload_bits(), simulation.clients.upload_bits(bits=8)) == (84, 104)


def test_a_plan_takes_shares_and_fractions_for_all_ues():
    simulation = simulation_of(uplink="rate", compression="topk", compute="none")
    view, shares = simulation.observe(), np.array([0.1, 0.2, 0.3, 0.4])
    rates = 3 * BITS * shares * np.log2(1 + SNR / (3 * shares))
    assert_allclose(simulation.clients.seconds(view, share=shares.tolist(), fraction=0.4), 70 / rates)
    with pytest.raises(FedWirelessError, match=r"2 values of steps in round 0.*all K=4"):
        simulation.clients.seconds(view, steps=[1, 2])
    with pytest.raises(FedWirelessError, match=r"round 0, policy RoundRobin planned for a grant of bits.*quantise"):
        simulation.clients.upload_bits(bits=4)


@pytest.mark.parametrize(
    "keys", [{}, TWO_CELLS, {"battery": {"name": "finite", "joules": 12}}, {"uplink": {"fixed": "threshold"}}]
)
def test_a_whole_method_gives_the_same_numbers_on_every_path_and_after_a_resume(keys):
    keys = CELL | {"policy": Joint, "compression": "quantise", "rounds": 7, "save_uploads": True} | keys
    whole = fedwireless.run(**keys, folder="whole")
    assert_same_metrics(fedwireless.run(**keys, folder="plain", fast=False), whole)
    fedwireless.run(**keys | {"rounds": 3, "save_uploads": False}, folder="halves")
    assert_same_metrics(fedwireless.run(**keys, resume="halves"), whole)
    assert rows_of("halves") == rows_of("whole")

    # The policy's column is a mean over the cells, and the outcomes and the log add up to the ledger.
    assert_allclose(whole.metrics["spent"] * keys.get("cells", 1), whole.metrics["joules"])
    for column in ("joules", "bits", "decoded"):
        assert_allclose(sum(float(row[column]) for row in rows_of("whole")), whole.final(column))


def test_check_and_sweeps_take_a_policy_that_grants():
    keys = {"data": CELL["data"], "model": "linreg", "compression": "quantise", "rounds": 5}
    fedwireless.check(Joint, **keys, algorithm="fedavg")
    results = fedwireless.sweep({"policy": ["rr", Joint]}, **keys, algorithm="fedavg", K=4, N=2, trials=1, plot=False)
    assert ["spent" in result.metrics for result in results] == [False, True]


def test_the_radio_alone_follows_what_needs_no_model():
    radio = fedwireless.make_radio(
        policy=granting([0, 1], subchannel=[2, 0], extra_seconds=2, extra_joules=3),
        **{"channel": Uneven, "K": 4, "N": 3, "theta": 0, "bandwidth": BITS, "power_dbm": 30, "bits": BITS},
    )
    assert_allclose(10 ** (radio.step().sinr_db[:2] / 10), [15 / 4, 3])
    assert radio.costs == pytest.approx({"seconds": 3, "joules": 8, "bits": 2 * BITS})
    with pytest.raises(FedWirelessError, match=r"round 0, Policy Granting returned a grant of steps, and make_radio"):
        fedwireless.make_radio(policy=granting(steps=2)).step()


def test_a_built_in_policy_that_gains_hooks_hears_every_round():
    class Counting(RoundRobin):
        outcomes = 0

        def on_outcome(self, outcome):
            self.outcomes += 1

        def metrics(self):
            return {"outcomes": self.outcomes, "seconds": 7}

    metrics = fedwireless.run(**CELL | {"policy": Counting}).metrics
    assert metrics["outcomes"].tolist() == [0, 1, 2, 3, 4]
    assert set(metrics["policy_seconds"]) == {7} and metrics["seconds"][-1] == pytest.approx(28)


# The log of uploads


def test_the_log_has_what_each_upload_was_granted_and_what_became_of_it():
    policy = granting([2, 0], steps=[1, 2], bits=[32, 2], extra_seconds=0.5)
    fedwireless.run(**CELL | {"policy": policy, "compression": "quantise"}, save_uploads=True, folder="run")
    rows = rows_of("run")
    assert len(rows) == 8 and [row["decoded"] for row in rows[:2]] == ["0", "1"]
    given = {name: float(value) for name, value in rows[3].items() if value}
    granted = {"round": 1, "cell": 0, "ue": 0, "steps": 2, "bits_per_number": 2, "extra_seconds": 0.5}
    times = {"scheduled_at": 5.5, "ready": 4.5, "start": 4.5, "airtime": 1, "seconds": 5.5}
    rest = {"sinr_db": 10 * math.log10(15), "sending_joules": 1, "joules": 9, "bits": 74, "decoded": 1}
    assert given == pytest.approx(granted | times | rest)


def test_the_log_of_rounds_in_blocks_is_that_of_plain_rounds():
    keys = CELL | FADING | {"policy": "rs", "rounds": 12, "eval_every": 5, "save_uploads": True}
    assert "rounds in blocks" in fedwireless.run(**keys, folder="blocks").summary["fast_paths"]
    fedwireless.run(**keys, folder="plain", fast=False)
    assert rows_of("blocks") == rows_of("plain") and len(rows_of("plain")) == 36
    fedwireless.run(**keys | {"rounds": 13, "save_uploads": False}, resume="plain")
    assert not Path("plain/trials/0/uploads.csv").exists()  # It would lack the last round.


class Unrepeatable(fedwireless.Policy):
    calls = 0

    def select(self, view):
        Unrepeatable.calls += 1
        return Grant([0], steps=Unrepeatable.calls)


def test_a_log_that_would_not_be_the_runs_own_is_refused():
    fedwireless.run(**CELL | {"policy": Unrepeatable}, folder="run")
    with pytest.raises(FedWirelessError, match="did not repeat itself"):
        fedwireless.run(**CELL | {"policy": Unrepeatable}, resume="run", save_uploads=True)


def test_the_limit_of_the_log_counts_every_slot():
    keys = {"save_uploads": True, "rounds": 10**5, "eval_every": 1000, "K": 100, "N": 2}
    configure(keys)
    with pytest.raises(FedWirelessError, match="up to 100 uploads in each passes the limit"):
        configure(keys | {"policy": "ns"})


# Refusals


@pytest.mark.parametrize(
    ("field", "value", "keys", "reason"),
    [
        ("steps", 0, {}, "whole number from 1"),
        ("steps", 2.5, {}, "whole number from 1"),
        ("steps", [5], {}, "one for each"),
        ("steps", [5, 5, 5], {}, "one for each"),
        ("batch_size", np.nan, {}, "whole number from 1"),
        ("bits", [8, 1], {"compression": "quantise"}, "from 2 to 32"),
        ("bits", "8", {"compression": "quantise"}, "one for each"),
        ("fraction", 1.5, {"compression": "topk"}, "at most 1"),
        ("subchannel", [0, 3], {}, "from 0 to 2"),
        ("subchannel", [0, 1e300], {}, "from 0 to N"),
        ("subchannel", 1, {}, "carries at most 1"),
        ("extra_seconds", -1, {}, "at least 0"),
        ("extra_joules", np.inf, {}, "finite"),
        ("controls", [1], {}, "must be a dict"),
        ("steps", 2, {"algorithm": "cocoa", "xi": 0.1}, "Use algorithm=fedavg"),
        ("batch_size", 2, {"algorithm": "cocoa_paper", "xi": 0.1}, "Use algorithm=fedavg"),
        ("steps", 2, {"aggregation": "buffered"}, "Use aggregation=sync"),
        ("bits", 4, {}, "Use compression=quantise"),
        ("bits", 4, {"compression": "topk"}, "Use compression=quantise"),
        ("fraction", 0.5, {"compression": "quantise"}, "Use compression=topk"),
        ("subchannel", [0, 1], {"uplink": "rate"}, "uplink=rate does not put"),
        ("subchannel", [0, 1], {"uplink": "tdma"}, "uplink=tdma does not put"),
        ("subchannel", [0, 1], {"uplink": "analog"}, "uplink=analog does not put"),
        ("subchannel", 0, {"uplink": {"name": "noma", "pairing": "strong_weak"}, "N": 2}, "Remove uplink.pairing"),
        ("bandwidth", 0.5, {"uplink": "tdma"}, "Use uplink=rate"),
        ("bandwidth", 0.5, {"uplink": {"name": "rate", "share": "equal_finish"}}, "Remove uplink.share"),
    ],
)
def test_an_error_names_the_policy_the_field_and_the_round(field, value, keys, reason):
    class Late(fedwireless.Policy):
        def select(self, view):
            return Grant([0, 1], **{field: value}) if view.round == 2 else [0, 1]

    simulation = simulation_of(policy=Late, fast=False, **keys)
    play(simulation)
    play(simulation)
    with pytest.raises(FedWirelessError) as error:
        play(simulation)
    assert all(words in str(error.value) for words in ("Policy Late", field, "round 2", reason)), error.value
    assert len(simulation.act([0]).scheduled) <= 1 and simulation.round == 3  # The round has stayed open.


def test_a_policy_that_collects_over_several_rounds_cannot_grant_work():
    class Collecting(granting(steps=2)):
        rounds_per_aggregation = 2

    with pytest.raises(FedWirelessError, match=r"round 0, Policy Collecting returned a grant of steps.*every round"):
        first_outcome(policy=Collecting)


def test_controls_that_no_part_reads_get_a_warning():
    class Declared(Summing):
        sgd = LocalSgd()

    class Hearing(Declared):
        def on_grant(self, grant):
            self.controls = grant.controls

    for algorithm, is_unread in ((Declared, True), (Hearing, False)):
        simulation = simulation_of(algorithm=algorithm)
        play(simulation, Grant([0], controls={"height": 3}))
        assert ("no part reads them" in str(simulation.notes)) == is_unread
    assert simulation._trial.algorithm.controls == {"height": 3}


def test_a_subclass_of_quantise_sees_one_granted_level_at_a_time():
    seen = []

    class Watching(Quantise):
        def compress(self, updates):
            seen.append((self.bits, len(updates)))
            return super().compress(updates)

    first_outcome(Grant([0, 1], bits=[2, 8]), compression=Watching)
    assert seen == [(2, 1), (8, 1)]
