"""Equal tuning for the sides of a comparison, on another seed than the one reported; and paired ratios."""

import itertools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from experiments.claims import PILOT_SEED
from experiments.study import Settings, Study
from fedwireless import Result
from fedwireless.core.components import merged
from fedwireless.results.statistics import mean_interval
from fedwireless.runs.sweeps import job_name

Point = dict[str, Any]
_FINALISTS = 5


class Side(NamedTuple):
    """The values to try for each of its knobs, and the settings of one choice of them. They have ``stop.accuracy``."""

    knobs: Mapping[str, Sequence[Any]]
    settings: Callable[[Point], Settings]


class Effort(NamedTuple):
    """Each side tries as many random points on the first trials, and its five best on the second number of trials."""

    points: int
    first_trials: int
    second_trials: int
    reported_trials: int


class Tuned(NamedTuple):
    """A side's best point, and its run on seed 0."""

    point: Point
    result: Result

    def __str__(self) -> str:
        return ", ".join(f"{knob}={value}" for knob, value in self.point.items())


def spent(result: Result, cost: str) -> np.ndarray:
    """What each trial spent until it met ``stop.accuracy``, or inf."""
    return np.where(result.final("accuracy") >= result.config["stop"]["accuracy"], result.final(cost), math.inf)


def tuned(
    study: Study, name: str, sides: Mapping[Any, Side], effort: Effort, costs: Sequence[str] = ("seconds",)
) -> dict[str, dict[Any, Tuned]]:
    """For each of ``costs`` and each side, the point that needs least of it."""
    effort = Effort(1, 1, 1, 1) if study.quick else effort

    def run(stage: str, points: Mapping[Hashable, Sequence[Point]], seed: int, trials: int) -> dict[Any, list[Tuned]]:
        names = {key: [job_name({"side": str(key)} | point) for point in own] for key, own in points.items()}
        jobs = {
            job: merged(sides[key].settings(point), {"seed": seed, "trials": trials})
            for key, own in points.items()
            for job, point in zip(names[key], own, strict=True)
        }
        results = study.run(f"{name}_{stage}", jobs)
        return {
            key: [Tuned(*pair) for pair in zip(points[key], map(results.get, names[key]), strict=True)]
            for key in points
        }  # type: ignore[arg-type]

    def best(tried: Sequence[Tuned], cost: str, count: int) -> list[Point]:
        return [one.point for one in sorted(tried, key=lambda one: _score(one.result, cost))[:count]]

    drawn = {key: _drawn(side.knobs, effort.points) for key, side in sides.items()}
    first = run("first", drawn, PILOT_SEED, effort.first_trials)
    winners = {}
    for cost in costs:
        finalists = {key: best(first[key], cost, _FINALISTS) for key in sides}
        second = run("second", finalists, PILOT_SEED, effort.second_trials)
        reported = run("reported", {key: best(second[key], cost, 1) for key in sides}, 0, effort.reported_trials)
        winners[cost] = {key: own[0] for key, own in reported.items()}
    return winners


def _drawn(knobs: Mapping[str, Sequence[Any]], count: int) -> list[Point]:
    """Sides with the same knobs get the same points."""
    grid = list(itertools.product(*knobs.values()))
    return [
        dict(zip(knobs, grid[index], strict=True)) for index in np.random.default_rng(0).permutation(len(grid))[:count]
    ]


def _score(result: Result, cost: str) -> tuple[int, float]:
    """The fewest misses first, and then the geometric mean."""
    values = spent(result, cost)
    if result.status != "complete":
        return result.config["trials"] + 1, math.inf
    return int(np.isinf(values).sum()), float(np.log(result.final(cost) + 1e-300).mean())


class Ratio(NamedTuple):
    """The geometric mean of paired ratios with its 95% interval, over the pairs in which both sides met the target."""

    mean: float
    low: float
    high: float
    left_out: int

    def __str__(self) -> str:
        return f"{self.mean:.3g} ({self.low:.3g} to {self.high:.3g})" + f", {self.left_out} missed" * bool(
            self.left_out
        )


def ratio(first: Result, second: Result, cost: str) -> Ratio:
    """``first`` over ``second``."""
    with np.errstate(invalid="ignore", divide="ignore"):
        logarithms = np.log(spent(first, cost) / spent(second, cost))
    known = logarithms[np.isfinite(logarithms)]
    mean, low, high = np.exp(mean_interval(known)) if len(known) > 1 else [math.nan] * 3  # type: ignore[call-overload]
    return Ratio(mean, low, high, len(logarithms) - len(known))


def median(result: Result, cost: str) -> str:
    return f"{np.median(spent(result, cost)):.3g}"


def draw_ratios(axes: Any, xs: Sequence[float], ratios: Sequence[Ratio], **look: Any) -> None:
    """A line with the intervals, and a rule at 1."""
    mean, low, high, _ = np.transpose(ratios)
    axes.plot(xs, mean, **look)
    axes.vlines(xs, low, high, color=look["color"], linewidth=0.7)
    axes.axhline(1, color="black", linewidth=0.6)
