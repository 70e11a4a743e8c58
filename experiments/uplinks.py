"""All the uplinks in one spectrum, against the number of UEs and of antennas.

Every uplink carries an eighth of the UEs in a round. Layers then mean fewer and wider subchannels, not more updates.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from experiments.claims import PILOT_SEED
from experiments.study import Settings, Study, curves_of, preset
from fedwireless import Result, style
from fedwireless.core.components import merged
from fedwireless.runs.sweeps import job_name

_HERTZ, _SAMPLES, _STEPS = 1_440_000, 2560, 5
_UES, _ANTENNAS, _USUAL_ANTENNAS = (16, 64, 256), (4, 16, 64), 16
_THETAS = (0, 5, 10, 15, 20, 25)
_DIGITAL, _ANALOG = ("threshold", "rate", "noma", "mimo"), {"analog": "optimal", "analog, inversion": "inversion"}
_UPLINKS = (*_DIGITAL, *_ANALOG)
_COSTS = ("seconds", "joules")
_MODELS: dict[str, Settings] = {
    "svm": {},
    "cnn": {"model": "cnn", "algorithm": {"lr": 0.05}, "rounds": 80, "eval_every": 4, "trials": 8},
}
_TARGETS = {"svm": 0.8, "cnn": 0.85}
_PILOT_TRIALS = {"svm": 9, "cnn": 3}


class Point(NamedTuple):
    model: str
    uplink: str
    K: int
    antennas: int = 1


def _point(model: str, uplink: str, ues: int, antennas: int = _USUAL_ANTENNAS) -> Point:
    return Point(model, uplink, ues, antennas if uplink == "mimo" else 1)


def _settings(point: Point, theta: int | None = None, deadline: float | None = None) -> Settings:
    """The same samples are shared among the K UEs, and each makes one pass over its own."""
    scheduled, own_samples = point.K // 8, _SAMPLES // point.K
    layers = {"noma": 2, "mimo": min(scheduled, point.antennas // 2)}.get(point.uplink, 1)
    uplinks: dict[str, Any] = {
        "threshold": "threshold",
        "rate": {"name": "rate", "deadline": deadline},
        "noma": {"name": "noma", "layers": layers},
        "mimo": {"name": "mimo", "antennas": point.antennas, "layers": layers},
        **{name: {"name": "analog", "power": power} for name, power in _ANALOG.items()},
    }
    subchannels = scheduled // layers
    own = {"K": point.K, "N": subchannels, "bandwidth": _HERTZ / subchannels, "uplink": uplinks[point.uplink]}
    own |= {"data": {"samples_per_ue": own_samples}, "algorithm": {"batch_size": own_samples // _STEPS}}
    settings = merged(merged(preset("uplinks"), _MODELS[point.model]), own)
    del settings["theta"]
    return settings if theta is None else settings | {"theta": theta}


def _spent(point: Point, result: Result, cost: str) -> np.ndarray:
    """Each trial's cost at the first evaluation that meets the target, or inf."""
    is_met = curves_of(result, "accuracy") >= _TARGETS[point.model]
    return curves_of(result, cost).where(is_met, math.inf).min(axis=1).to_numpy()


def _tuned(study: Study, points: list[Point]) -> dict[Point, tuple[Settings, str]]:
    """The settings with the fewest seconds in the pilot. The deadlines tried are the round lengths of ``threshold``."""
    thetas = _THETAS[:1] if study.quick else _THETAS
    tried: dict[tuple[Point, int], Result] = {}

    def pilot(runs: dict[tuple[Point, int], Settings]) -> None:
        jobs = {}
        for (point, theta), run in runs.items():
            name = job_name(point._asdict() | {"theta": theta})
            jobs[name] = run | {"seed": PILOT_SEED, "trials": _PILOT_TRIALS[point.model]}
        tried.update(zip(runs, study.run("uplinks_pilot", jobs).values(), strict=True))

    def deadline(point: Point, theta: int) -> float:
        result = tried[point._replace(uplink="threshold"), theta]
        return float(f"{result.final('seconds').mean() / result.config['rounds']:.3g}")

    cases = list(itertools.product([point for point in points if point.uplink in _DIGITAL], thetas))
    runs = {case: _settings(*case) for case in cases if case[0].uplink != "rate"}
    pilot(runs)
    timed = {case: _settings(case[0], deadline=deadline(*case)) for case in cases if case[0].uplink == "rate"}
    pilot(timed)

    def choice(point: Point) -> tuple[Settings, str]:
        if point.uplink in _ANALOG:
            return _settings(point), ""
        theta = min(thetas, key=lambda theta: np.median(_spent(point, tried[point, theta], "seconds")))
        shown = f"{deadline(point, theta):g} s" if point.uplink == "rate" else f"{theta} dB"
        return (runs | timed)[point, theta], shown

    return {point: choice(point) for point in points}


def uplinks(study: Study) -> None:
    """Seconds and joules to a target under each uplink, against K and the antennas."""
    sizes = _UES[:1] if study.quick else _UES
    by_ues = [_point(*at) for at in itertools.product(_MODELS, _UPLINKS, sizes)]
    by_antennas = [_point(model, "mimo", sizes[-1], count) for model in _MODELS for count in _ANTENNAS]
    tuned = _tuned(study, list(dict.fromkeys(by_ues + by_antennas)))
    jobs = {job_name(point._asdict()): settings | {"seed": 0} for point, (settings, _) in tuned.items()}
    results = dict(zip(tuned, study.run("uplinks", jobs).values(), strict=True))
    _draw(study, "uplinks_vs_k", results, style.label("K"), {ues: (ues, _USUAL_ANTENNAS) for ues in sizes})
    _draw(study, "uplinks_vs_antennas", results, "Antennas, M", {count: (sizes[-1], count) for count in _ANTENNAS})

    rows = []
    for point in sorted(results, key=lambda point: (point.model, point.K, _UPLINKS.index(point.uplink), point[3])):
        spent = [_spent(point, results[point], cost) for cost in ("round", *_COSTS)]
        figures = [f"{np.median(values):.3g}" for values in spent]
        rows.append([*map(str, point), tuned[point][1], *figures, str(np.isinf(spent[0]).sum())])
    head = ["Model", "Uplink", "K", "M", "θ or deadline", "Rounds", "Seconds", "Joules", "Trials that missed"]
    study.table("uplinks", head, rows)


def _draw(study: Study, name: str, results: dict[Point, Result], label: str, places: dict[int, Any]) -> None:
    """Medians, and bars over the middle half of the trials. ``places`` has K and M for each x."""
    with style.figure(study.folder / name, 4, size=(style.PAGE_INCHES, 4.6)) as panels:
        for axes, (model, cost) in zip(panels, itertools.product(_MODELS, _COSTS), strict=True):
            for uplink, look in zip(_UPLINKS, style.looks(_UPLINKS), strict=True):
                points = [_point(model, uplink, *place) for place in places.values()]
                spent = [_spent(point, results[point], cost) for point in points]
                low, high = np.quantile(spent, [0.25, 0.75], axis=1, method="nearest")
                axes.plot(list(places), np.median(spent, axis=1), label=uplink, **look)
                axes.vlines(list(places), low, high, color=look["color"], linewidth=0.6)
            axes.set(title=f"{model.upper()} to {_TARGETS[model]}", xlabel=label, ylabel=style.label(cost))
            axes.set_xscale("log")
            axes.set_xticks(list(places), map(str, places))
            axes.set_xticks([], minor=True)
            if not study.quick:  # A quick run may reach nothing.
                axes.set_yscale("log")
