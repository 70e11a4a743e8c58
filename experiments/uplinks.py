"""All the uplinks in one spectrum, each with the same tuning, against the error of the estimates and the antennas."""

import functools
from typing import Any, NamedTuple

import numpy as np

from experiments.study import Settings, Study, preset
from experiments.tuning import Effort, Point, Side, Tuned, median, ratio, spent, tuned
from fedwireless import style
from fedwireless.core.components import merged

_HERTZ, _DOWNLINK_MBPS = 1_440_000, 5
_ANTENNAS, _USUAL_ANTENNAS = (1, 4, 16, 64), 16


class Task(NamedTuple):
    settings: Settings
    weights: int
    slowest_computing: float  # Seconds
    learning_rates: tuple[float, ...]
    errors: tuple[float, ...]
    effort: Effort


_TASKS = {
    "svm": Task(
        {"rounds": 200, "eval_every": 2, "stop": {"accuracy": 0.8}},
        *(7850, 0.003, (0.006, 0.01, 0.015, 0.025, 0.04), (0, 0.1, 0.3), Effort(60, 3, 10, 20)),
    ),
    "cnn": Task(
        {"model": "cnn", "rounds": 100, "eval_every": 4, "stop": {"accuracy": 0.85}},
        *(21_840, 0.24, (0.03, 0.06, 0.1, 0.15, 0.25), (0.1,), Effort(16, 1, 2, 8)),
    ),
}


class Case(NamedTuple):
    model: str
    uplink: str
    antennas: int
    error: float

    @property
    def label(self) -> str:
        return self.uplink + f", {self.antennas} antennas" * (self.antennas > 1)


def _knobs(case: Case) -> dict[str, Any]:
    """``senders`` is the UEs in a round. ``slack`` is the deadline's airtime, in uploads at 1 bit/s/Hz."""
    knobs: dict[str, Any] = {"lr": _TASKS[case.model].learning_rates}
    if case.uplink == "analog":
        return knobs | {"senders": (4, 8, 16, 32, 64), "cutoff_db": (None, -15, -5, 5)}
    knobs |= {"senders": (2, 4, 8, 16, 32), "bits": (2, 3, 4, 8, 32)}
    if case.uplink == "rate":
        backoffs = {"backoff_db": (1, 2, 4)} if case.error else {}
        return knobs | {"slack": (0.1, 0.2, 0.4, 0.8, 1.6), **backoffs}
    layers = (
        {"layers": [count for count in (1, 2, 4, 8, 16) if count <= case.antennas]} if case.uplink == "mimo" else {}
    )
    return knobs | {"theta": (-5, 0, 5, 10, 15, 20, 25), **layers}


def _settings(case: Case, point: Point) -> Settings:
    task, senders, bits = _TASKS[case.model], point["senders"], point.get("bits", 32)
    layers = min(senders, 2 if case.uplink == "noma" else point.get("layers", 1))
    uplink: dict[str, Any] = {"name": case.uplink}
    if case.uplink == "analog":
        uplink["beam_antennas"] = case.antennas
        uplink |= {} if point["cutoff_db"] is None else {"power": "inversion", "cutoff_db": point["cutoff_db"]}
    elif case.uplink == "rate":
        airtime = point["slack"] * bits * task.weights * senders / _HERTZ
        uplink |= {"deadline": task.slowest_computing + airtime, "backoff_db": point.get("backoff_db", 0)}
    else:
        uplink["fixed"] = "threshold"
        uplink |= {"noma": {"layers": layers}, "mimo": {"layers": layers, "antennas": case.antennas}}.get(
            case.uplink, {}
        )
    settings = merged(preset("uplinks"), task.settings)
    del settings["theta"]
    own = {
        "uplink": uplink,
        "N": senders // layers,
        "bandwidth": _HERTZ * layers / senders,
        "algorithm.lr": point["lr"],
    }
    own |= {"downlink": {"name": "constant", "mbps": _DOWNLINK_MBPS}, "channel.csi_error": case.error}
    own |= {"compression": {"name": "quantise", "bits": bits}} if bits < 32 else {}
    return merged(settings, own | ({"theta": point["theta"]} if "theta" in point else {}))


def _cases(model: str, error: float) -> list[Case]:
    one_antenna = [Case(model, uplink, 1, error) for uplink in ("threshold", "rate", "noma", "analog")]
    return one_antenna + [Case(model, uplink, _USUAL_ANTENNAS, error) for uplink in ("mimo", "analog")]


def uplinks(study: Study) -> None:
    """Seconds and joules to a target under each uplink, against the error of the estimates and the antennas."""
    by_antennas = [Case("svm", uplink, count, 0.1) for uplink in ("mimo", "analog") for count in _ANTENNAS]
    best: dict[Case, Tuned] = {}
    for model, task in _TASKS.items():
        cases = [case for error in task.errors for case in _cases(model, error)] + by_antennas * (model == "svm")
        sides = {case: Side(_knobs(case), functools.partial(_settings, case), case.uplink) for case in cases}
        best |= tuned(study, f"uplinks_{model}", sides, task.effort)["seconds"]

    by_error = {
        own[0].label: own for own in zip(*(_cases("svm", error) for error in _TASKS["svm"].errors), strict=True)
    }
    _draw(study, "uplinks_vs_error", best, by_error, "error", style.label("channel.csi_error"))
    names = {"mimo": "Digital, by zero forcing (mimo)", "analog": "Over the air (analog)"}
    lines = {name: [case for case in by_antennas if case.uplink == uplink] for uplink, name in names.items()}
    _draw(study, "uplinks_vs_antennas", best, lines, "antennas", "Antennas of the AP")

    rows = []
    for case, own in best.items():
        baseline = best[Case(case.model, "threshold", 1, case.error)].result
        figures = [median(own.result, cost) for cost in ("seconds", "joules")]
        gains = [str(ratio(baseline, own.result, cost)) for cost in ("seconds", "joules")]
        rows.append([case.model, f"{case.error:g}", case.label, *figures, *gains, str(own)])
    head = ["Model", "ε", "Uplink", "Seconds", "Joules", "Times as fast as threshold", "Times as frugal", "Tuned"]
    study.table("uplinks", head, rows)


def _draw(study: Study, name: str, best: dict[Case, Tuned], lines: dict[str, Any], field: str, label: str) -> None:
    """Medians, and bars over the middle half of the trials."""
    with style.figure(study.folder / name, size=(4.5, 3)) as (axes,):
        for (line, cases), look in zip(lines.items(), style.looks(list(lines)), strict=True):
            xs, values = (
                [getattr(case, field) for case in cases],
                [spent(best[case].result, "seconds") for case in cases],
            )
            low, high = np.quantile(values, [0.25, 0.75], axis=1, method="nearest")
            axes.plot(xs, np.median(values, axis=1), label=line, **look)
            axes.vlines(xs, low, high, color=look["color"], linewidth=0.6)
        axes.set(
            xlabel=label, ylabel="Seconds to an accuracy of 0.8", xscale="log" if field == "antennas" else "linear"
        )
        axes.set_xticks(xs, map(str, xs))
        axes.set_xticks([], minor=True)
        axes.set_ylim(bottom=0)
