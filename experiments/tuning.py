"""Equal tuning for the sides of a comparison, on another seed than the one reported; and paired ratios."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from experiments.claims import PILOT_SEED
from experiments.study import Settings, Study
from fedwireless import Result
from fedwireless.core.components import merged
from fedwireless.results.statistics import mean_interval
from fedwireless.runs.sweeps import job_name

Point = dict[str, Any]
Place = tuple[int, ...]  # A position in each knob's list.

_FINALISTS, _POINTS_AT_ONCE = 4, 4


class Side(NamedTuple):
    """The values to try for each of its knobs, and the settings of one choice of them. They have ``stop.accuracy``.

    Sides of one ``family`` try each other's best points too, so that one unlucky search does not bend a curve.
    """

    knobs: Mapping[str, Sequence[Any]]
    settings: Callable[[Point], Settings]
    family: str | None = None


class Effort(NamedTuple):
    """Each side tries as many ``points`` on the first trials, and its four best on the second number of trials."""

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

    def run(
        stage: str, places: Mapping[Any, Sequence[Place]], seed: int, trials: int
    ) -> dict[Any, dict[Place, Result]]:
        jobs, names = {}, {}
        for key, side in sides.items():
            for place in places[key]:
                point = _point(side, place)
                names[key, place] = job = job_name({"side": str(key)} | point)
                jobs[job] = merged(side.settings(point), {"seed": seed, "trials": trials})
        results = study.run(f"{name}_{stage}", jobs)
        return {key: {place: results[names[key, place]] for place in places[key]} for key in sides}

    winners = {}
    for cost in costs:
        tried: dict[Any, dict[Place, Result]] = {key: {} for key in sides}
        for _ in range(0, effort.points, _POINTS_AT_ONCE):
            places = {
                key: _next_places(side, _ranked(tried[key], cost))[: effort.points] for key, side in sides.items()
            }
            for key, results in run("first", places, PILOT_SEED, effort.first_trials).items():
                tried[key] |= results
        finalists = {key: _ranked(tried[key], cost)[:_FINALISTS] for key in sides}
        leaders = [(side.family, _point(side, finalists[key][0])) for key, side in sides.items() if side.family]
        for key, side in sides.items():
            borrowed = [_place(side, point) for family, point in leaders if family == side.family]
            finalists[key] = list(dict.fromkeys([*finalists[key], *borrowed]))
        second = run("second", finalists, PILOT_SEED, effort.second_trials)
        reported = run("reported", {key: _ranked(second[key], cost)[:1] for key in sides}, 0, effort.reported_trials)
        winners[cost] = {
            key: Tuned(_point(sides[key], place), result) for key in sides for place, result in reported[key].items()
        }
    return winners


def _point(side: Side, place: Place) -> Point:
    return {knob: values[position] for (knob, values), position in zip(side.knobs.items(), place, strict=True)}


def _place(side: Side, point: Point) -> Place:
    """A value that the side lacks becomes its last, and a knob that the point lacks takes its first."""
    wanted = ((list(values), point.get(knob, values[0])) for knob, values in side.knobs.items())
    return tuple(values.index(value) if value in values else len(values) - 1 for values, value in wanted)


def _ranked(tried: Mapping[Place, Result], cost: str) -> list[Place]:
    return sorted(tried, key=lambda place: _score(tried[place], cost))


def _next_places(side: Side, ranked: Sequence[Place]) -> list[Place]:
    """The untried points nearest to the best so far; at first, to the middle of every list."""
    best = ranked[0] if ranked else tuple(len(values) // 2 for values in side.knobs.values())
    grid = list(itertools.product(*(range(len(values)) for values in side.knobs.values())))
    untried = [grid[index] for index in np.random.default_rng(0).permutation(len(grid)) if grid[index] not in ranked]
    return sorted(untried, key=lambda place: math.dist(place, best))[:_POINTS_AT_ONCE]


def _score(result: Result, cost: str) -> tuple[int, float]:
    """The fewest misses first, and then the geometric mean."""
    misses = int(np.isinf(spent(result, cost)).sum())
    if result.status != "complete":
        return result.config["trials"] + 1, math.inf
    if misses == result.config["trials"]:  # Such a point is the better, the nearer it came.
        return misses, -float(result.final("accuracy").mean())
    return misses, float(np.log(result.final(cost) + 1e-300).mean())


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
    mean, low, high = np.exp(np.array(mean_interval(known))) if len(known) > 1 else [math.nan] * 3
    return Ratio(mean, low, high, len(logarithms) - len(known))


def median(result: Result, cost: str) -> str:
    return f"{np.median(spent(result, cost)):.3g}"


def draw_ratios(axes: Any, xs: Sequence[float], ratios: Sequence[Ratio], **look: Any) -> None:
    """A line with the intervals, and a rule at 1."""
    mean, low, high, _ = np.transpose(ratios)
    axes.plot(xs, mean, **look)
    axes.vlines(xs, low, high, color=look["color"], linewidth=0.7)
    axes.axhline(1, color="black", linewidth=0.6)
