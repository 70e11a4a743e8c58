"""Algorithms that are written in two halves, against the same rule as one step."""

import numpy as np
import pytest

import fedwireless

SGD = fedwireless.LocalSgd(lr=0.05)


class OneStep(fedwireless.Algorithm):
    sgd, compresses = SGD, True

    def step(self, decoded):
        if len(decoded):
            updates = np.tanh(self.task.train(self.weights, decoded, self.aggregation, SGD) - self.weights)
            self.weights = self.weights + np.median(self.compression.send(decoded, updates), axis=0)


class Halves(fedwireless.Algorithm):
    sgd = SGD

    def train_ues(self, ues, weights, round):
        return weights + np.tanh(super().train_ues(ues, weights, round) - weights)

    def combine_updates(self, updates):
        self.weights += np.median(updates.rows, axis=0)


@pytest.mark.parametrize("compression", ["none", {"name": "topk", "fraction": 0.5}])
def test_two_halves_give_what_one_step_gives(tiny, compression):
    one, two = (fedwireless.run(**tiny, algorithm=own, compression=compression) for own in (OneStep, Halves))
    np.testing.assert_allclose(two.frame(), one.frame(), rtol=1e-9)


def test_the_sum_is_fedavgs_with_or_without_the_rows(tiny):
    class Looking(fedwireless.SgdAlgorithm):
        needs_only_sum = True

        def combine_updates(self, updates):
            assert updates.rows.shape == (len(updates.ues), 5) and updates.shares.sum() == pytest.approx(1)
            self.weights += updates.sum()

    settings = tiny | {"partition": "quantity", "compression": "quantise"}
    own, fedavg = (fedwireless.run(**settings, algorithm=one).final("objective") for one in (Looking, "fedavg"))
    np.testing.assert_allclose(own, fedavg)
    with pytest.raises(fedwireless.FedWirelessError, match="took single updates"):
        fedwireless.run(**tiny, algorithm=Looking, uplink="analog")


def test_a_plug_in_states_a_need_and_both_sides_are_named(tiny):
    class Dividing(fedwireless.Policy):
        def declare_needs(self):
            yield fedwireless.Need(fedwireless.Feature.BANDWIDTH_GRANTS, "divides the band", "Use uplink=rate.")

    with pytest.raises(fedwireless.ConfigError, match="policy=Dividing divides the band, and uplink=noma has fixed"):
        fedwireless.run(**tiny, policy=Dividing, uplink="noma")
