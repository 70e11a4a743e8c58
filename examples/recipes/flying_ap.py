"""A flying AP whose position the policy sets, against one that hovers over the middle of the field.

In this one trial, flying spreads the decoded uploads more evenly: Jain's index is 0.86 against 0.33. But fewer are
decoded, 276 against 374. The flight itself costs neither seconds nor joules here.
"""

from typing import Any

import numpy as np

import fedwireless
from fedwireless import style

HEIGHT, SIDE = 100, 1000  # In metres.
COMMON: dict[str, Any] = {"K": 20, "N": 2, "noise": 2e-5, "rounds": 200, "eval_every": 1, "trials": 1}


class Field(fedwireless.Channel):
    """Devices on a square field, with free-space loss and Rayleigh fading. The AP flies before they send."""

    def start(self) -> None:
        self.places = self.rng.uniform(-SIDE / 2, SIDE / 2, (self.cell.num_ues, 2))
        self.ap = np.zeros(2)

    def path_gain(self) -> np.ndarray:
        return 1 / (HEIGHT**2 + np.square(self.places - self.ap).sum(axis=1))

    def draw(self, rounds: int) -> fedwireless.Conditions:
        fading = self.rng.exponential(size=(rounds, self.cell.num_ues))
        noise = np.full((rounds, self.cell.num_subchannels), self.cell.noise)
        state = {"fading": fading, "places": np.tile(self.places, (rounds, 1, 1))}
        return fedwireless.Conditions(self.path_gain() * fading, noise, self.path_gain(), state=state)

    def respond(self, conditions: fedwireless.Conditions, grant: fedwireless.Grant) -> np.ndarray:
        if grant.controls:  # Under a built-in policy, the AP stays where it is.
            self.ap = grant.controls["position"]
        return (self.path_gain() * conditions.state["fading"])[grant.ues]


class Courier(fedwireless.Policy):
    """It flies ``metres`` a round towards the device that has waited longest, and prefers those that it can hear."""

    def __init__(self, metres: float = 50) -> None:
        self.metres = metres

    def start(self) -> None:
        self.position, self.waited = np.zeros(2), np.ones(self.cell.num_ues)

    def select(self, view: fedwireless.View) -> fedwireless.Grant:
        way = view.state["places"][self.waited.argmax()] - self.position
        self.position = self.position + way * min(1, self.metres / max(np.hypot(*way), 1e-9))
        is_audible = view.signal > self.cell.threshold * self.cell.noise  # From where the AP was before this flight.
        ues = view.best(self.waited * is_audible, self.cell.slots)
        return fedwireless.Grant(ues, controls={"position": self.position})

    def on_outcome(self, outcome: fedwireless.Outcome) -> None:
        self.waited += 1
        self.waited[outcome.decoded] = 1

    def metrics(self) -> dict[str, float]:
        return {"east": self.position[0], "north": self.position[1]}


if __name__ == "__main__":
    results = fedwireless.sweep({"policy.metres": [0, 50]}, policy=Courier, channel=Field, **COMMON)
    places = fedwireless.Simulation(policy=Courier, channel=Field, **COMMON).observe().state["places"]
    with style.figure("outputs/recipes/flying_ap", panels=2, size=(3.5, 5.5)) as (field, uploads):
        field.plot(*places.T, "k^", label="Devices")
        for result, name in zip(results, ["Hovering", "Flying"], strict=True):
            field.plot(result.metrics["east"], result.metrics["north"], ".-", linewidth=0.5, label=name)
            uploads.plot(np.hypot(*places.T), result.per_ue["decoded"], "o")
        field.set(xlabel="East (m)", ylabel="North (m)", aspect="equal")
        uploads.set(xlabel="A device's distance from the middle (m)", ylabel=style.label("decoded"))
