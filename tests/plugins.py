"""Plug-ins as users write them."""

import time

import numpy as np

import fedwireless


class Lottery(fedwireless.Policy):
    """Its schedule depends on its state and on its generator."""

    def __init__(self, boost=1.0):
        self.boost = boost

    def start(self):
        self.tickets = np.ones(self.cell.num_ues)

    def select(self, view):
        return self.rng.choice(len(self.tickets), self.cell.num_subchannels, False, self.tickets / self.tickets.sum())

    def observe(self, scheduled, decoded, interference):
        self.tickets[decoded] += self.boost


class Slow(Lottery):
    """Leaves time for a signal to arrive."""

    def select(self, view):
        time.sleep(0.01)
        return super().select(view)


class Fixed(fedwireless.Policy):
    def __init__(self, ues):
        self.ues = ues

    def select(self, view):
        return self.ues


class Crashing(fedwireless.Policy):
    def select(self, view):
        return 1 / 0


class Rayleigh(fedwireless.Channel):
    def draw(self, rounds):
        signal = self.rng.exponential(size=(rounds, self.cell.num_ues))
        return fedwireless.Conditions(signal, np.ones((rounds, self.cell.num_subchannels)))


class Median(fedwireless.Algorithm):
    def step(self, decoded):
        if len(decoded):
            models = self.task.train(self.weights, decoded, self.aggregation, fedwireless.LocalSgd(lr=0.05))
            self.weights = np.median(models, axis=0)
