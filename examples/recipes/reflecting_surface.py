"""A reflecting surface whose phases the policy sets, for one device in each round.

The baselines leave the phases at zero. At a threshold of 15 dB, aligned phases deliver every upload, against 69% for
the strongest device and 15% for a random one.
"""

from typing import Any

import numpy as np

import fedwireless

COMMON: dict[str, Any] = {"K": 10, "N": 1, "noise": 1, "rounds": 60, "trials": 5}


class Surface(fedwireless.Channel):
    """A device reaches the AP only by way of the surface. Both hops have Rayleigh fading of unit mean power."""

    def __init__(self, elements: int = 16) -> None:
        self.elements = elements

    def rayleigh(self, *shape: int) -> np.ndarray:
        return (self.rng.standard_normal(shape) + 1j * self.rng.standard_normal(shape)) / np.sqrt(2)

    def draw(self, rounds: int) -> fedwireless.Conditions:
        to_surface = self.rayleigh(rounds, self.cell.num_ues, self.elements)
        paths = to_surface * self.rayleigh(rounds, 1, self.elements)  # All devices share the hop to the AP.
        signal = abs(paths.sum(axis=-1)) ** 2  # With every phase at zero.
        noise = np.full((rounds, self.cell.num_subchannels), self.cell.noise)
        return fedwireless.Conditions(signal, noise, state={"paths": paths})

    def respond(self, conditions: fedwireless.Conditions, grant: fedwireless.Grant) -> np.ndarray:
        phases = grant.controls["phases"] if grant.controls else 0  # A built-in policy sets no controls.
        reflected = conditions.state["paths"][grant.ues] * np.exp(1j * phases)
        return abs(reflected.sum(axis=-1)) ** 2


class Aligned(fedwireless.Policy):
    """It draws one device at random, and turns the phases so that all of its paths add up."""

    def select(self, view: fedwireless.View) -> fedwireless.Grant:
        ues = view.best(self.rng.random(self.cell.num_ues), 1)
        return fedwireless.Grant(ues, controls={"phases": -np.angle(view.state["paths"][ues])})


if __name__ == "__main__":
    grid: dict[str, Any] = {"policy": ["rs", "best_channel", Aligned], "theta": [5, 10, 15, 20, 25]}
    results = fedwireless.sweep(grid, channel=Surface, **COMMON)
    fedwireless.compare(results, metric="decoding_rate").draw_against("outputs/recipes/reflecting_surface", "theta")
