"""Plug-ins as users write them."""

import collections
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

    def metrics(self):
        return {"error": 1 - self.task.evaluate(self.weights)["accuracy"]}


class InPlace(fedwireless.Channel):
    """It reuses its array, and returns a plain tuple."""

    def start(self):
        self.power = np.ones((1, self.cell.num_ues))

    def draw(self, rounds):
        self.power *= 0.5
        self.power += self.rng.exponential(size=self.power.shape)
        return self.power, np.ones((1, self.cell.num_subchannels))


class Average:
    def __init__(self, owner):
        self.value, self.owner = 0.0, owner

    def __call__(self, x):
        self.value = 0.9 * self.value + x
        return self.value


class Hoarder(fedwireless.Policy):
    """State of many kinds, all of which bears on the schedule."""

    def start(self):
        self.everyone, self.average, self.last = range(self.cell.num_ues), Average(self), None
        self.stats = np.ones((2, self.cell.num_ues))
        self.tries, self.wins = self.stats
        self.first = self.second = np.zeros(self.cell.num_ues)
        self.queue = collections.OrderedDict.fromkeys(self.everyone)

    def select(self, view):
        score = self.average(view.signal) * self.stats[1] / self.stats[0] ** 2 + self.first - self.second
        score[next(iter(self.queue))] += 100 * (self.last.signal[0] > 1 if self.last else 1)
        self.last, self.first = view, self.first + view.signal
        return np.argsort(score)[-self.cell.num_subchannels :]

    def observe(self, scheduled, decoded, interference):
        self.tries[scheduled] += 1
        self.wins[decoded] += 1
        for ue in decoded:
            self.queue.move_to_end(ue)
