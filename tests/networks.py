"""Modules as users write them."""

from torch import nn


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
