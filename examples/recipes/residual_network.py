"""A residual network with augmentation, a validation set and early stopping."""

import torch
from torch import nn
from torchvision.transforms import v2

import fedwireless
from fedwireless import style


def convolution(inputs: int, outputs: int, stride: int = 1) -> nn.Module:
    return nn.Sequential(nn.Conv2d(inputs, outputs, 3, stride, 1, bias=False), nn.BatchNorm2d(outputs))


class Residual(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.shrink, self.body = convolution(inputs, outputs, stride=2), convolution(outputs, outputs)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        x = self.shrink(x).relu()
        return (x + self.body(x)).relu()


def network(num_classes: int) -> nn.Module:
    head = nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(32, num_classes)
    return nn.Sequential(Residual(1, 16), Residual(16, 32), *head)


if __name__ == "__main__":
    result = fedwireless.run(
        model=network,
        augment=v2.RandomAffine(degrees=10, translate=(0.1, 0.1)),
        data={"samples_per_ue": 50, "validation_fraction": 0.1},
        algorithm={"lr": 0.1},
        stop={"patience": 4},
        K=20,
        N=5,
        eval_every=5,
        trials=1,
    )
    rows = result.frame().set_index("round")
    best = rows["validation_loss"].idxmin()
    with style.figure("outputs/recipes/residual_network") as (axes,):
        axes.plot(rows["objective"], label="Training")
        axes.plot(rows["validation_loss"], label="Validation")
        axes.axvline(best, color="black", linestyle=":", label=f"Best: test accuracy {rows['accuracy'][best]:.3f}")
        axes.set(xlabel=style.label("round"), ylabel="Loss")
