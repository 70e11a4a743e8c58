"""The networks of the benchmark, as ordinary classes. They take digits of shape (1, 28, 28)."""

from itertools import pairwise

import torch
from torch import nn
from torch.nn import functional


class Cnn(nn.Module):
    """The layers of ``model=cnn``."""

    def __init__(self) -> None:
        super().__init__()
        self.conv1, self.conv2 = nn.Conv2d(1, 10, 5), nn.Conv2d(10, 20, 5)
        self.fc1, self.fc2 = nn.Linear(320, 50), nn.Linear(50, 10)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        x = functional.relu(functional.max_pool2d(self.conv1(x), 2))
        x = functional.relu(functional.max_pool2d(self.conv2(x), 2))
        return self.fc2(functional.relu(self.fc1(x.view(-1, 320))))


class DropoutCnn(Cnn):
    def forward(self, x: torch.Tensor) -> torch.Tensor:
        x = functional.relu(functional.max_pool2d(self.conv1(x), 2))
        x = functional.dropout2d(self.conv2(x), training=self.training)
        x = functional.relu(functional.max_pool2d(x, 2))
        x = functional.relu(self.fc1(x.view(-1, 320)))
        return self.fc2(functional.dropout(x, training=self.training))


class LeNet5(nn.Module):
    """With ReLU and max pooling, as it is written today."""

    def __init__(self) -> None:
        super().__init__()
        self.conv1, self.conv2 = nn.Conv2d(1, 6, 5, padding=2), nn.Conv2d(6, 16, 5)
        self.fc1, self.fc2, self.fc3 = nn.Linear(400, 120), nn.Linear(120, 84), nn.Linear(84, 10)
        self.activation, self.pool = self.parts()

    def parts(self) -> tuple[nn.Module, nn.Module]:
        return nn.ReLU(), nn.MaxPool2d(2)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        x = self.pool(self.activation(self.conv1(x)))
        x = self.pool(self.activation(self.conv2(x)))
        x = self.activation(self.fc1(x.flatten(1)))
        return self.fc3(self.activation(self.fc2(x)))


class TanhLeNet5(LeNet5):
    """With tanh and average pooling, which the compiled kernel does not have."""

    def parts(self) -> tuple[nn.Module, nn.Module]:
        return nn.Tanh(), nn.AvgPool2d(2)


class Perceptron(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.fc1, self.fc2, self.fc3 = nn.Linear(784, 200), nn.Linear(200, 200), nn.Linear(200, 10)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        x = functional.relu(self.fc1(x.view(len(x), -1)))
        return self.fc3(functional.relu(self.fc2(x)))


def _convolution(inputs: int, outputs: int, side: int, stride: int) -> nn.Sequential:
    return nn.Sequential(nn.Conv2d(inputs, outputs, side, stride, side // 2, bias=False), nn.BatchNorm2d(outputs))


class _Residual(nn.Module):
    def __init__(self, inputs: int, outputs: int, stride: int) -> None:
        super().__init__()
        self.first, self.second = _convolution(inputs, outputs, 3, stride), _convolution(outputs, outputs, 3, 1)
        self.shortcut = nn.Identity() if stride == 1 else _convolution(inputs, outputs, 1, stride)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return functional.relu(self.second(functional.relu(self.first(x))) + self.shortcut(x))


class ResNet8(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.stem, self.fc = _convolution(1, 16, 3, 1), nn.Linear(64, 10)
        self.blocks = nn.Sequential(_Residual(16, 16, 1), _Residual(16, 32, 2), _Residual(32, 64, 2))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        x = self.blocks(functional.relu(self.stem(x)))
        return self.fc(functional.adaptive_avg_pool2d(x, 1).flatten(1))


def _plain(*sizes: int, side: int = 3, padding: int = 1) -> list[nn.Module]:
    """Convolutions through these numbers of channels, each with a ReLU."""
    return [layer for pair in pairwise(sizes) for layer in (nn.Conv2d(*pair, side, padding=padding), nn.ReLU())]


def _classifier(features: int, hidden: int, dropout: float = 0.0) -> list[nn.Module]:
    return [
        nn.Flatten(),
        nn.Linear(features, hidden),
        nn.ReLU(),
        *[nn.Dropout(dropout)] * bool(dropout),
        nn.Linear(hidden, 10),
    ]


class McMahan(nn.Sequential):
    """The CNN of the FedAvg paper, with 1.7 million weights."""

    def __init__(self) -> None:
        first, second = _plain(1, 32, side=5, padding=2), _plain(32, 64, side=5, padding=2)
        super().__init__(*first, nn.MaxPool2d(2), *second, nn.MaxPool2d(2), *_classifier(64 * 7 * 7, 512))


class Emnist(nn.Sequential):
    """The CNN with dropout that is usual for federated EMNIST."""

    def __init__(self) -> None:
        body = *_plain(1, 32, 64, padding=0), nn.MaxPool2d(2), nn.Dropout(0.25)
        super().__init__(*body, *_classifier(64 * 12 * 12, 128, dropout=0.5))


class NormedCnn(nn.Sequential):
    def __init__(self) -> None:
        stages = [(*_convolution(*sizes, 5, 1), nn.ReLU(), nn.MaxPool2d(2)) for sizes in ((1, 16), (16, 32))]
        super().__init__(*stages[0], *stages[1], nn.Flatten(), nn.Linear(32 * 7 * 7, 10))


class Vgg6(nn.Sequential):
    def __init__(self) -> None:
        body = *_plain(1, 32, 32), nn.MaxPool2d(2), *_plain(32, 64, 64), nn.MaxPool2d(2)
        super().__init__(*body, *_classifier(64 * 7 * 7, 128))


class Lstm(nn.Module):
    """The rows of a digit are its time steps."""

    def __init__(self) -> None:
        super().__init__()
        self.recurrence, self.fc = nn.LSTM(28, 128, num_layers=2, batch_first=True), nn.Linear(128, 10)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        states, _ = self.recurrence(x.squeeze(1))
        return self.fc(states[:, -1])


class ResNet20(ResNet8):
    def __init__(self) -> None:
        super().__init__()
        widths = [16, *[16] * 3, *[32] * 3, *[64] * 3]
        self.blocks = nn.Sequential(*(_Residual(before, own, own // before) for before, own in pairwise(widths)))
