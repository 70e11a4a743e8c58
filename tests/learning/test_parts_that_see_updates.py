"""An uplink that writes ``superpose``, and a compression that writes ``encode``."""

import numpy as np
import pytest
from granting import (
    BITS,
    CELL,
    NUMBERS,
    assert_same_metrics,
    first_outcome,
    plain_update,
    play,
    simulation_of,
)
from numpy.testing import assert_allclose

import fedwireless
from fedwireless import FedWirelessError, Grant, LocalSgd, Superposition

pytestmark = pytest.mark.filterwarnings("ignore:.*has no effect")

SMALL = {"data": CELL["data"], "model": "linreg", "rounds": 3}


class Perfect(fedwireless.Uplink):
    def superpose(self, transmission, updates, shares):
        return Superposition(shares @ updates, airtime=1.0)


class Exact(fedwireless.Compression):
    def encode(self, ues, updates):
        return updates, BITS


class Sparse(fedwireless.Compression):
    """It sends the entries above 0.1, in 40 bits each, with error feedback."""

    def attach(self, num_ues, size, rng):
        super().attach(num_ues, size, rng)
        self.residuals = np.zeros((num_ues, size))

    def encode(self, ues, updates):
        wanted = updates + self.residuals[ues]
        sent = np.where(abs(wanted) > 0.1, wanted, 0)
        self.left_out = wanted - sent
        return sent, 40 * np.count_nonzero(sent, axis=1)

    def on_delivery(self, ues, decoded):
        self.residuals[ues[decoded]] = self.left_out[decoded]


class Summing(fedwireless.Algorithm):
    sgd, needs_only_sum = LocalSgd(), True

    def combine_updates(self, updates):
        self.weights += updates.sum()


@pytest.mark.parametrize("keys", [{}, {"fast": False}, {"policy": "importance"}, {"algorithm.server": "adam"}])
def test_a_perfect_sum_gives_the_numbers_of_fedavg_on_an_ideal_channel(keys):
    keys = CELL | {"channel": "ideal", "partition": "quantity"} | keys
    summed = fedwireless.run(**keys, uplink=Perfect)
    assert_same_metrics(summed, fedwireless.run(**keys))
    assert summed.final("sum_error") == 0


def test_a_vote_of_signs_follows_a_plain_loop():
    class Vote(fedwireless.Uplink):
        def superpose(self, transmission, updates, shares):
            is_heard = transmission.sinr > 2
            total = 0.1 * np.sign(np.sign(updates[is_heard]).sum(axis=0))
            return Superposition(total, airtime=2.0, power=1 / transmission.sinr, decoded=is_heard)

    simulation, weights = simulation_of(uplink=Vote, N=4), np.zeros(NUMBERS)
    for round in range(2):
        outcome = play(simulation, Grant([0, 1, 2, 3], steps=[1, 2, 3, 4]))
        votes = [np.sign(plain_update(simulation, weights, round, ue, steps=ue + 1)) for ue in (0, 1, 3)]
        weights = weights + 0.1 * np.sign(sum(votes))
        assert_allclose(simulation.weights, weights)
    assert outcome.decoded.tolist() == [0, 1, 3] and outcome.seconds == 8 + 2
    assert_allclose(outcome.ue_joules, np.array([4, 8, 12, 16]) + 2 / np.array([15, 3, 1.5, 63]))
    for nobody_is_heard in ([2], []):
        play(simulation, nobody_is_heard)
        assert_allclose(simulation.weights, weights)


@pytest.mark.parametrize("fast", [True, False])
def test_a_size_follows_the_update_and_a_lost_upload_changes_nothing(fast):
    simulation = simulation_of(compression=Sparse, theta=3, uplink={"fixed": "threshold"}, fast=fast)  # UE 2 is lost.
    weights, residuals, sizes = np.zeros(NUMBERS), np.zeros((4, NUMBERS)), set()
    for round in range(3):
        outcome = play(simulation, [2, 0, 1])
        wanted = np.array([plain_update(simulation, weights, round, ue) + residuals[ue] for ue in (2, 0, 1)])
        sent = np.where(abs(wanted) > 0.1, wanted, 0)
        residuals[[0, 1]] = (wanted - sent)[1:]
        weights = weights + sent[1:].mean(axis=0)
        assert_allclose(simulation.weights, weights)
        assert_allclose(outcome.ue_bits, 40 * np.count_nonzero(sent, axis=1))
        assert_allclose(outcome.ue_seconds, 6 + outcome.ue_bits / (BITS * np.log2(1 + 10**0.3)))
        sizes.update(outcome.ue_bits)
    assert_allclose(simulation._trial.algorithm.compression.residuals, residuals)
    assert len(sizes) > 1 and play(simulation, []).bits == 0


@pytest.mark.parametrize("algorithm", ["fedavg", "scaffold", "fedvarp"])
@pytest.mark.parametrize("keys", [{"theta": 3}, {"channel": "ppp", "cells": 2, "data.samples_per_ue": 4}])
def test_training_ahead_leaves_no_trace_of_a_lost_upload(algorithm, keys):
    keys = CELL | keys | {"algorithm": algorithm}
    encoded = fedwireless.run(**keys, compression=Exact)
    assert_same_metrics(encoded, fedwireless.run(**keys))
    assert 0 < encoded.final("decoded") < encoded.final("scheduled")


def test_an_algorithm_with_steady_work_is_not_played_in_blocks_past_a_hook():
    class Hearing(Summing):
        def workload(self, round):
            return super().workload(round)._replace(is_steady=True)

        def on_grant(self, grant):
            shapes.append(grant.ues.shape)

    shapes = []
    fedwireless.run(**CELL | {"algorithm": Hearing})
    assert shapes == [(3,)] * 4


def test_work_that_is_not_declared_is_billed_when_it_is_done_ahead():
    class Undeclared(Summing):
        sgd = None

        def train_ues(self, ues, weights, round):
            return self.task.train(weights, ues, round, LocalSgd(steps=11))

    assert first_outcome(algorithm=Undeclared, uplink=Perfect).seconds == 11 + 1


@pytest.mark.parametrize("plug_in", [Perfect, Exact, Sparse])
def test_check_takes_them(plug_in):
    fedwireless.check(plug_in, **SMALL)


def test_the_theory_declines_uploads_with_thresholds_of_their_own():
    keys = CELL | {"channel": "ppp", "compression": Sparse, "rounds": 1}
    assert "it follows the size of each upload" in fedwireless.run(**keys).summary["theory"]["declined"]


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"compression": Exact, "algorithm": "cocoa", "xi": 0.1}, "Exact needs every scheduled UE's update"),
        ({"compression": Exact, "aggregation": "buffered"}, "Use aggregation=sync"),
        ({"compression": Exact, "policy": "multi_round", "N": 2}, "aggregates in every round"),
        ({"uplink": Perfect, "algorithm": "cocoa", "xi": 0.1}, "Use algorithm=fedavg"),
        ({"uplink": Perfect, "algorithm": "scaffold"}, "only a noisy sum"),
        ({"uplink": Perfect, "compression": "topk"}, "Use compression=none"),
        ({"uplink": Perfect, "aggregation": "buffered"}, "Use a digital uplink"),
        ({"uplink": Perfect, "policy": "multi_round"}, "only a noisy sum"),
        ({"uplink": Perfect, "cells": 2, "channel": "ppp"}, "Use a digital uplink"),
        ({"uplink": Perfect, "algorithm.weighting": "inverse_probability"}, "algorithm.weighting=size"),
    ],
)
def test_a_combination_without_meaning_is_refused(keys, reason):
    with pytest.raises(FedWirelessError, match=reason):
        fedwireless.run(**CELL | keys)


def test_an_algorithm_cannot_get_round_what_was_sent():
    class Peeking(Summing):
        def combine_updates(self, updates):
            self.weights += np.median(updates.rows, axis=0)

    class SendingMore(Summing):
        def combine_updates(self, updates):
            self.weights += self.compression.send(updates.ues, self.payload * 2 * updates.rows).mean(axis=0)

    with pytest.raises(FedWirelessError, match="Peeking took single updates"):
        first_outcome(algorithm=Peeking, uplink=Perfect)
    with pytest.raises(FedWirelessError, match="SendingMore passes something else than the UEs' updates"):
        first_outcome(algorithm=SendingMore, compression=Exact)


@pytest.mark.parametrize(
    "result",
    [
        np.zeros(NUMBERS),
        Superposition(np.zeros(2), 1.0),
        Superposition(np.zeros(NUMBERS, complex), 1.0),
        Superposition(np.zeros(NUMBERS), np.inf),
        Superposition(np.zeros(NUMBERS), 1.0, decoded=[0, 1, 2]),
    ],
)
def test_a_wrong_superposition_is_refused(result):
    class Wrong(fedwireless.Uplink):
        def superpose(self, transmission, updates, shares):
            return result

    with pytest.raises(FedWirelessError, match="Wrong must return from superpose"):
        first_outcome(uplink=Wrong)


@pytest.mark.parametrize("result", [np.zeros((3, NUMBERS)), (np.zeros((3, 2)), 1), (np.zeros((3, NUMBERS)), -1)])
def test_a_wrong_encoding_is_refused(result):
    class Wrong(fedwireless.Compression):
        def encode(self, ues, updates):
            return result

    with pytest.raises(FedWirelessError, match="Wrong must return from encode"):
        first_outcome(compression=Wrong)
