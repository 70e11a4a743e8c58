"""Thresholds, expected seconds and reported figures, each worked by hand."""

import numpy as np
import pytest
from helpers import make_trial

import fedwireless
from fedwireless import Simulation


@pytest.fixture
def keys(tiny):
    return tiny | {"trials": 1, "algorithm": "fedavg"}


def test_expected_seconds_take_the_median_interference_of_the_last_round(keys):
    class Uneven(fedwireless.Channel):
        rounds = 0

        def draw(self, rounds):
            self.rounds += 1
            return np.full((1, 12), 6.0), self.rounds * np.array([[1.0, 1, 3, 99]])

    simulation = Simulation(**keys, channel=Uneven, uplink="rate", compute="none", bandwidth=160)
    simulation.observe(), simulation.act()
    assert simulation.clients.seconds(simulation.observe()) == pytest.approx(1 / np.log2(1 + 6 / 2))


def test_the_thresholds_of_rate_and_analog(keys):
    rate = Simulation(**keys, uplink={"name": "rate", "deadline": 0.5}, bandwidth=160)
    assert rate.cell.threshold == pytest.approx(2**2 - 1)  # 160 bits in half a second on 160 Hz.
    analog = Simulation(**keys, uplink={"name": "analog", "power": "inversion", "cutoff_db": 10})
    assert analog.cell.threshold == pytest.approx(10 * 4)  # The band has the interference of four subchannels.


def test_each_layer_adds_a_far_field():
    radio = fedwireless.make_radio(K=12, N=2, uplink={"name": "noma", "layers": 3})
    radio.channel.layout.gains[1:] = 0
    np.testing.assert_allclose(radio.draw().interference, 3 * radio.channel.layout.far_field, rtol=1e-12)


def test_oort_takes_the_root_mean_square_loss(keys):
    trial = make_trial(**keys, policy="oort", channel="ideal")
    trial.play_until(3)
    weights, task = trial.algorithm.weights.copy(), trial.algorithm.task
    trial.play_until(4)
    for ue in np.flatnonzero(trial.first_cell.policy.last_heard == 4):
        losses = task.sample_losses(weights, np.arange(5 * ue, 5 * ue + 5))
        assert trial.first_cell.policy.utility[ue] == pytest.approx(5 * np.sqrt(np.mean(losses**2)))
        assert np.ptp(losses) > 0.01


def test_scaffold_adds_a_full_control_variate_to_a_compressed_update(keys):
    result = fedwireless.run(**keys | {"algorithm": "scaffold"}, compression="quantise")
    assert result.final("bits") == 20 * 4 * ((4 * 5 + 64) + 32 * 5)
