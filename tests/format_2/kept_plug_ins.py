"""The plug-ins of the stored run folders beside this file. Never edit them."""

import numpy as np

import fedwireless


class Remembering(fedwireless.Policy):
    """Keeps public records among its state."""

    def start(self):
        self.last_view, self.last_grant, self.debt = None, None, np.zeros(self.cell.num_ues)

    def select(self, view):
        if self.last_view is not None:
            self.debt += self.last_view.available
            self.debt[self.last_grant.ues] *= 1 - self.last_grant.speed
        ues = view.best(self.debt + self.rng.random(len(self.debt)), self.cell.slots)
        self.clients.losses(ues)
        self.last_view, self.last_grant = view, fedwireless.Grant(ues, power=0.7, speed=0.9)
        return self.last_grant


class Shrinking(fedwireless.Algorithm):
    """Two halves that draw from one generator. The AP changes its model before it asks for the updates."""

    sgd = fedwireless.LocalSgd(lr=0.05, steps=2)

    def start(self):
        self.first_work = self.workload(0)

    def train_ues(self, ues, weights, round):
        return super().train_ues(ues, weights, round) + self.rng.normal(0, 1e-3, (len(ues), len(weights)))

    def combine_updates(self, updates):
        self.weights *= self.rng.uniform(0.9, 1)
        self.weights += updates.sum() * self.first_work.samples[0] / 2


class Fading(fedwireless.Uplink):
    def start(self):
        self.last = fedwireless.Delivery(np.ones(1, bool), 1.0, 1.0)

    def deliver(self, transmission):
        decoded = self.rng.random(len(transmission.ues)) < (0.9 if self.last.decoded.all() else 0.6)
        self.last = fedwireless.Delivery(decoded, transmission.sinr, 0.01)
        return self.last
