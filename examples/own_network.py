"""Any torch module as the model.

python -m examples.own_network
python -m fedwireless.train model=examples.own_network.Network model.width=32 rounds=30 data.samples_per_ue=40
"""

import torch
from torch import nn

import fedwireless


class Network(nn.Module):
    """``num_features`` and ``num_classes`` are filled in from the data. Other arguments are config keys."""

    def __init__(self, num_features: int, num_classes: int, width: int = 64) -> None:
        super().__init__()
        self.hidden = nn.Sequential(nn.Linear(num_features, width), nn.BatchNorm1d(width), nn.ReLU(), nn.Dropout(0.2))
        self.output = nn.Linear(width, num_classes)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.output(self.hidden(x.flatten(1)))


if __name__ == "__main__":
    result = fedwireless.run(model=Network, algorithm={"lr": 0.1}, K=20, N=5, theta=-10, rounds=15)
    print(f"accuracy {result.final('accuracy').mean():.3f}")
