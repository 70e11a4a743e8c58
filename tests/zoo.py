"""Networks as people write them. Images are 1×16×16 unless a class says otherwise, and there are three classes."""

import random

import torch
from torch import nn
from torch.nn import functional as F
from torch.utils.checkpoint import checkpoint


class Viewed(nn.Module):
    def __init__(self):
        super().__init__()
        self.last, self.hidden = nn.Linear(70, 3), nn.Linear(20, 70)  # Not in the order of use.
        self.first, self.second = nn.Conv2d(1, 10, 5), nn.Conv2d(10, 20, 5)

    def forward(self, x):
        assert x.dim() == 4
        x = F.relu(F.max_pool2d(self.first(x), 2))
        x = F.max_pool2d(self.second(x).relu_(), kernel_size=(2, 2))
        return self.last(torch.relu(self.hidden(x.view(len(x), -1))))


class Dropped(nn.Module):
    def __init__(self):
        super().__init__()
        self.first, self.second = nn.Conv2d(1, 6, 3, padding="same", bias=False), nn.Conv2d(6, 17, 5, padding=1)
        self.drop, self.hidden, self.last = nn.Dropout2d(0.3), nn.Linear(17 * 9, 20, bias=False), nn.Linear(20, 3)

    def forward(self, x):
        x = F.dropout(F.relu(F.max_pool2d(self.first(x), 2)), 0.1, self.training)
        x = F.relu(F.max_pool2d(self.drop(self.second(x)), 2)).view(-1, 17 * 9)
        x = F.relu(self.hidden(F.dropout(x, 0.2, self.training)))
        return F.log_softmax(self.last(F.dropout(x, training=self.training)), dim=1)


def perceptron():
    return nn.Sequential(nn.Flatten(), nn.Linear(256, 90), nn.ReLU(), nn.Linear(90, 20), nn.Linear(20, 3))


def normalised():
    return nn.Sequential(
        *(nn.Dropout(0.1), nn.Conv2d(1, 4, 3, 2), nn.BatchNorm2d(4), nn.Tanh(), nn.Dropout(0.2), nn.AvgPool2d(2)),
        *(nn.Flatten(), nn.Linear(36, 8), nn.BatchNorm1d(8), nn.LeakyReLU(0.1), nn.Dropout(0.2), nn.Linear(8, 3)),
    )


class Tied(nn.Module):
    def __init__(self):
        super().__init__()
        self.first, self.twice, self.last = nn.Linear(256, 8), nn.Linear(8, 8), nn.Linear(8, 3)
        self.unused = nn.Linear(2, 2)

    def forward(self, x):
        return self.last(self.twice(self.twice(self.first(x.flatten(1))).relu()))


class Residual(nn.Module):
    def __init__(self, norm=nn.BatchNorm2d):
        super().__init__()
        self.first, self.second = nn.Conv2d(1, 4, 3, 2), nn.Conv2d(4, 4, 3, padding=1)
        self.norm, self.drop, self.last = norm(4), nn.Dropout(0.2, inplace=True), nn.Linear(196, 3)

    def forward(self, x):
        x = self.first(x)
        x = x + self.drop(self.norm(self.second(x)))
        return self.last(x.relu().view(-1, 196))


def grouped():
    return Residual(lambda channels: nn.GroupNorm(2, channels))


def frozen():
    module = Residual()
    module.first.requires_grad_(False)
    module.norm.requires_grad_(False).eval()
    return module


class Bottleneck(nn.Module):
    """Every block of the kernel, at widths that fill no vector."""

    def __init__(self, mean=lambda x: x.mean((2, 3))):
        super().__init__()
        self.stem = nn.Sequential(nn.Dropout(0.1), nn.Conv2d(1, 7, 7, padding=3), nn.BatchNorm2d(7, momentum=0.3))
        self.body = nn.Sequential(nn.Conv2d(7, 18, 3, 2, 1), nn.ReLU(inplace=True), nn.Conv2d(18, 35, 2, padding=1))
        self.shortcut, self.mean = nn.Conv2d(7, 35, 1, 2, 1, bias=False), mean
        self.head = nn.Sequential(nn.Linear(35, 9), nn.BatchNorm1d(9, eps=0.5), nn.ReLU(), nn.Linear(9, 3))

    def forward(self, x):
        x = F.max_pool2d(self.stem(x), 2)
        y = self.body(x.relu())
        y += self.shortcut(x)
        return self.head(self.mean(y.relu_()).flatten(1))


def averaged():
    return Bottleneck(nn.AdaptiveAvgPool2d(1))


def doubly_convolved():
    body = nn.Conv2d(1, 5, 3), nn.ReLU(), nn.Conv2d(5, 33, 6), nn.ReLU(), nn.MaxPool2d(2), nn.Dropout(0.25)
    return nn.Sequential(*body, nn.Flatten(), nn.Linear(33 * 16, 110), nn.ReLU(), nn.Linear(110, 3))


class Aliased(Tied):
    """It changes a value through a view, and then uses the value."""

    def forward(self, x):
        x = self.first(x.flatten(1))
        x.view(-1, 8).relu_()
        return self.last(x)


class Branching(Tied):
    def forward(self, x):
        x = self.first(x.flatten(1))
        return self.last(F.dropout(self.twice(x), 0.3, self.training) if x[0, 0] > 0 else x)


class BySize(Tied):
    def forward(self, x):
        x = self.first(x.flatten(1))
        return self.last(x.tanh() if len(x) == 3 else x.relu())


class Detached(Tied):
    def forward(self, x):
        with torch.no_grad():
            x = self.first(x.flatten(1))
        return self.last(x)


class Squeezed(Tied):
    def forward(self, x):
        return self.last(self.first(x.flatten(1).squeeze()))


class Checkpointed(Tied):
    def forward(self, x):
        def inner(x):
            return F.dropout(self.first(x), 0.5, self.training).tanh()

        return self.last(checkpoint(inner, x.flatten(1), use_reentrant=False))


class Coin(Tied):
    def forward(self, x):
        return self.last(self.first(x.flatten(1)) * (random.random() if self.training else 0.5))


class Auxiliary(Tied):
    def forward(self, x):
        x = self.first(x.flatten(1))
        return (self.last(x), self.twice(x)) if self.training else self.last(x)


def doubled():
    return perceptron().double()


class Lstm(nn.Module):
    """On tokens."""

    def __init__(self, sparse=False):
        super().__init__()
        self.table, self.last = nn.Embedding(12, 8, sparse=sparse), nn.Linear(8, 3)
        self.lstm = nn.LSTM(8, 8, num_layers=2, dropout=0.1, batch_first=True)

    def forward(self, tokens):
        return self.last(self.lstm(self.table(tokens))[0].mean(dim=1))


class Transformer(nn.Module):
    """On tokens."""

    def __init__(self):
        super().__init__()
        self.table, self.places, self.last = nn.Embedding(12, 8), nn.Embedding(6, 8), nn.Linear(8, 3)
        self.layer = nn.TransformerEncoderLayer(8, 2, 16, batch_first=True)

    def forward(self, tokens):
        return self.last(self.layer(self.table(tokens.long()) + self.places(torch.arange(tokens.size(1))))[:, 0])
