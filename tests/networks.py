"""Modules as users write them."""

import torch
from torch import nn

import fedwireless


class Normalised(nn.Module):
    """It cannot be stacked."""

    def __init__(self, num_features, num_classes, dropout=0.2):
        super().__init__()
        self.features = nn.Sequential(nn.Linear(num_features, 8), nn.BatchNorm1d(8), nn.ReLU(), nn.Dropout(dropout))
        self.last = nn.Linear(8, num_classes)

    def forward(self, x):
        return self.last(self.features(x))


def one_output(num_features):
    return nn.Linear(num_features, 1)


def shallow(num_features, num_classes):
    return nn.Linear(num_features, num_classes)


class Shifted(nn.Linear):
    def __init__(self, num_features, num_classes, in_place):
        super().__init__(num_features, num_classes)
        self.in_place = in_place

    def forward(self, x):
        return super().forward(x.sub_(1) if self.in_place else x - 1)


class Learned(fedwireless.Policy):
    """A policy with a parameter and an optimiser."""

    def start(self):
        self.logits = torch.zeros(self.cell.num_ues, requires_grad=True)
        self.optimiser = torch.optim.Adam([self.logits], lr=0.3)

    def select(self, view):
        return (self.logits.detach().numpy() + self.rng.gumbel(size=len(view.signal))).argsort()[-2:]

    def observe(self, scheduled, decoded, interference):
        self.optimiser.zero_grad()
        self.logits.log_softmax(0)[decoded].sum().backward()
        self.optimiser.step()
