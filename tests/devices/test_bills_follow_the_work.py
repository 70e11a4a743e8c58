"""Plug-ins whose work and size change from round to round are billed for what they trained and sent."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fedwireless
from fedwireless import LocalSgd
from fedwireless.learning.linear_task import MatrixTask

ROUNDS, NUMBERS = 6, 3
POINTS = (np.random.default_rng(0).normal(size=(60, NUMBERS - 1)), np.arange(60) % 2)


class JouleASample(fedwireless.Compute):
    def per_sample(self, num_ues, model_cycles, rng):
        return np.ones(num_ues), np.ones(num_ues)


KEYS = {"K": 4, "N": 2, "rounds": ROUNDS, "eval_every": 1, "trials": 1, "data": POINTS, "data.samples_per_ue": 4}
KEYS |= {"channel": "ideal", "compute": JouleASample, "bandwidth": 1e14, "uplink.fixed": "threshold"}


def algorithm_with(steps, style):
    """An algorithm that takes ``steps[t]`` steps in round t, and says so in one of the ways that users do."""

    class Base(fedwireless.Algorithm):
        def combine_updates(self, updates):
            self.weights += updates.sum()

    class ByProperty(Base):
        sgd = property(lambda self: LocalSgd(steps=steps[self.aggregation]))

    class ForTheNextRound(Base):
        sgd = LocalSgd(steps=steps[0])

        def combine_updates(self, updates):
            super().combine_updates(updates)
            self.sgd = LocalSgd(steps=steps[self.aggregation + 1])

    class InItsStep(Base):
        sgd, compresses = LocalSgd(steps=9), True

        def step(self, decoded):
            self.sgd = LocalSgd(steps=steps[self.aggregation])
            super().step(decoded)

    class ByWorkload(Base):
        def workload(self, round):
            return super().workload(round)._replace(samples=np.full(4, steps[self.aggregation]))

        def train_ues(self, ues, weights, round):
            return self.task.train(weights, ues, round, LocalSgd(steps=steps[round]))

    return [ByProperty, ForTheNextRound, InItsStep, ByWorkload][style]


def compression_with(bits):
    class Changing(fedwireless.Compression):
        sends = 0

        def upload_bits(self, size):
            return size * bits[self.sends]

        def send(self, ues, updates, used=1.0):
            self.sends += 1
            return updates

    return Changing


def schedules(most):
    return st.lists(st.integers(1, most), min_size=ROUNDS + 1, max_size=ROUNDS + 1)


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(schedules(5), schedules(32), st.integers(0, 3))
def test_a_round_is_billed_for_its_own_work_and_size(steps, bits, style):
    result = fedwireless.run(**KEYS, algorithm=algorithm_with(steps, style), compression=compression_with(bits))
    np.testing.assert_allclose(np.diff(result.metrics["seconds"]), steps[:ROUNDS], atol=1e-6)
    np.testing.assert_allclose(np.diff(result.metrics["joules"]), 2 * np.array(steps[:ROUNDS]), atol=1e-6)
    np.testing.assert_allclose(np.diff(result.metrics["bits"]), 2 * NUMBERS * np.array(bits[:ROUNDS]))
    assert not [note for note in result.summary["notes"] if "declared" in note]


@settings(max_examples=10, derandomize=True, deadline=None, database=None)
@given(schedules(5))
def test_a_buffered_job_trains_as_much_as_it_paid_for_when_it_began(steps):
    trained, train = [], MatrixTask._train

    def watched(task, weights, ues, round, sgd, correction):
        trained.append((round, sgd.steps))
        return train(task, weights, ues, round, sgd, correction)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(MatrixTask, "_train", watched)
        fedwireless.run(**KEYS, algorithm=algorithm_with(steps, 0), aggregation={"name": "buffered", "buffer": 4})
    assert len(trained) > 2 and all(taken == steps[round] for round, taken in trained)


def test_a_built_in_algorithm_follows_a_size_that_changes():
    result = fedwireless.run(**KEYS, algorithm="fedavg", compression=compression_with([2, 8, 8, 4, 32, 1, 1]))
    assert np.diff(result.metrics["bits"]).tolist() == [2 * NUMBERS * bits for bits in (2, 8, 8, 4, 32, 1)]


@pytest.mark.parametrize("aggregation", ["sync", "buffered"])
def test_work_that_differs_from_its_declaration_is_noticed(aggregation):
    class Thrifty(fedwireless.Algorithm):
        sgd = LocalSgd(steps=1)

        def train_ues(self, ues, weights, round):
            return self.task.train(weights, ues, round, LocalSgd(steps=7))

        def combine_updates(self, updates):
            self.weights += updates.sum()

    notes = fedwireless.run(**KEYS, algorithm=Thrifty, aggregation=aggregation).summary["notes"]
    assert any("Thrifty trained UE" in note and "on 7 samples, and declared 1" in note for note in notes)
    with pytest.raises(fedwireless.FedWirelessError, match="on 7 samples, and declared 1"):
        fedwireless.check(Thrifty, aggregation=aggregation)


def test_the_step_size_decays_with_the_steps_of_the_ap_under_a_buffer(monkeypatch):
    rates, train = {}, MatrixTask._train

    def watched(task, weights, ues, round, sgd, correction):
        rates[round] = sgd.lr
        return train(task, weights, ues, round, sgd, correction)

    monkeypatch.setattr(MatrixTask, "_train", watched)
    aggregation = {"name": "buffered", "buffer": 3, "concurrency": 1}
    algorithm = {"name": "fedavg", "lr": 1, "local_lr_decay": 0.5}
    fedwireless.run(**KEYS | {"N": 1, "rounds": 9}, algorithm=algorithm, aggregation=aggregation)
    assert rates == {round: 0.5 ** (round // 3) for round in range(9)}
