"""Networks under grants, and under parts that see the updates."""

import numpy as np
import pytest
from plain_torch import SIZES, data_of, plain_client

import fedwireless
from fedwireless import Grant, LocalSgd

STEPS, BATCH_SIZES = [1, 5, 2, 5, 3, 2], [4, 2, 20, 3, 2, 1]


class Perfect(fedwireless.Uplink):
    def superpose(self, transmission, updates, shares):
        return fedwireless.Superposition(shares @ updates, airtime=1.0)


class OneBit(fedwireless.Compression):
    def encode(self, ues, updates):
        return updates, updates.shape[1]


@pytest.mark.parametrize(
    ("model", "keys", "way"),
    [
        ("perceptron", {}, "compiled"),
        ("normalised", {}, "stacked"),
        ("normalised", {"fast": False, "uplink": Perfect}, "plain"),
        ("normalised", {"fast": False, "compression": OneBit}, "plain"),
    ],
)
def test_clients_with_unequal_work_train_as_in_a_plain_loop(model, keys, way):
    algorithm = {"name": "fedavg", "lr": 0.02, "local_momentum": 0.5}
    keys = keys | data_of((16, 16)) | {"algorithm": algorithm, "channel": "ideal", "xi": 0}
    simulation = fedwireless.Simulation(model=f"zoo.{model}", **keys)
    task = simulation._trial.task
    simulation.observe()
    outcome = simulation.act(Grant(np.arange(6), steps=STEPS, batch_size=BATCH_SIZES))

    sgds = [LocalSgd(0.02, size, steps, momentum=0.5) for size, steps in zip(BATCH_SIZES, STEPS, strict=True)]
    models = [plain_client(task, ue, sgd)[1] for ue, sgd in enumerate(sgds)]
    assert way in task.way
    np.testing.assert_allclose(simulation.weights, np.average(models, axis=0, weights=SIZES), atol=2e-5, rtol=1e-4)
    if "compression" in keys:  # BatchNorm's statistics keep their size.
        assert set(outcome.ue_bits) == {task.num_trainable + 32 * (task.num_sent - task.num_trainable)}


def test_a_dual_head_follows_granted_bits_in_both_phases_and_refuses_steps(blobs):
    keys = {"model": "networks.Normalised", "data": blobs[2], "K": 4, "N": 2, "channel": "ideal", "fast": False}
    simulation = fedwireless.Simulation(**keys, algorithm={"name": "cocoa", "warmup": 1}, compression="quantise")
    task = simulation._trial.task
    statistics = 32 * (task.num_sent - task.num_trainable)
    for numbers, beside in ((task.num_trainable, statistics), (8 + 1, 0)):
        simulation.observe()
        with pytest.raises(fedwireless.FedWirelessError, match="a grant of steps, and algorithm=cocoa"):
            simulation.act(Grant([0], steps=2))
        outcome = simulation.act(Grant([0, 1], bits=[2, 32]))
        assert outcome.ue_bits.tolist() == [bits * numbers + 64 + beside for bits in (2, 32)]
    residuals = np.abs(simulation._trial.algorithm.head.compression.residuals).max(axis=1)
    assert residuals[1] < 1e-6 * residuals[0]
