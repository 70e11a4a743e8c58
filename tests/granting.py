"""A small cell whose costs are easy to work out, for the tests of grants and of the parts that follow them."""

import numpy as np

import fedwireless
from fedwireless.learning.kernels import draws

_FEATURES = np.random.default_rng(0).normal(size=(60, 4))
POINTS = (_FEATURES, _FEATURES @ [1, -2, 0, 0.5] + 3)
NUMBERS = 5  # Four features and a bias.
BITS = 32 * NUMBERS
SNR = np.array([15.0, 3.0, 1.5, 63.0])
LR = 0.05


class Steady(fedwireless.Channel):
    """Each UE has its ``SNR`` in every round."""

    def draw(self, rounds):
        return fedwireless.Conditions(np.tile(SNR, (rounds, 1)), np.ones((rounds, self.cell.num_subchannels)))


class BySample(fedwireless.Compute):
    """A sample takes 1 s and 2 J."""

    def per_sample(self, num_ues, model_cycles, rng):
        return np.ones(num_ues), np.full(num_ues, 2.0)


# Every UE passes the threshold of 0 dB, at which a whole upload takes 1 s and 1 J. Each computes for 6 s and 12 J.
CELL = {"K": 4, "N": 3, "theta": 0, "bandwidth": BITS, "power_dbm": 30, "channel": Steady, "compute": BySample}
CELL |= {"model": "linreg", "xi": 0, "data": POINTS, "data.samples_per_ue": 8, "rounds": 4, "eval_every": 1}
CELL |= {"algorithm": {"name": "fedavg", "lr": LR, "steps": 3, "batch_size": 2}, "policy": "rr"}
CELL |= {"trials": 1, "plot": False}


def granting(ues=(0, 1, 2), **fields):
    """A policy that gives the same grant in every round."""

    class Granting(fedwireless.Policy):
        def select(self, view):
            return fedwireless.Grant(list(ues), **fields)

    return Granting


def simulation_of(**keys):
    return fedwireless.Simulation(**CELL | keys)


def play(simulation, choice=None):
    simulation.observe()
    return simulation.act(choice)


def first_outcome(choice=None, **keys):
    return play(simulation_of(**keys), choice)


def plain_update(simulation, weights, round, ue, steps=3, batch_size=2, correction=0.0):
    """A UE's update by a loop of least-squares SGD, on the batches that the simulator draws for it."""
    task = simulation._trial.algorithm.task
    samples = task.samples
    held = slice(samples.offsets[ue], samples.offsets[ue + 1])
    x, y = samples.x[samples.rows[held]], samples.y[held, 0]
    local = weights.copy()
    for batch in draws.batches(draws.ue_key(task.key, round, ue), len(y), batch_size, steps, 0):
        gradient = x[batch].T @ (x[batch] @ local - y[batch]) / len(batch)
        local -= LR * (gradient + correction)
    return local - weights


def assert_same_metrics(first, second, rtol=1e-9):
    """Every column of the run ``second`` is in the run ``first``, with the same numbers."""
    for name, values in second.metrics.items():
        np.testing.assert_allclose(first.metrics[name], values, rtol=rtol, atol=1e-14, err_msg=name)
