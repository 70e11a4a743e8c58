"""Rounds and seconds disagree about the best threshold."""

from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter

from experiments.study import Study
from fedwireless import Result, compare, style

_AXES = {"rounds": "Rounds", "seconds": "Seconds"}


def costs(study: Study) -> None:
    """Rounds and seconds to a duality gap against θ, and the best θ for each."""
    target = study.config("costs")["target"]
    table = medians(study.sweep("costs"), target)
    policies, thetas = list(table), sorted(table["rs"]["rounds"])
    with style.figure(study.folder / "cost_vs_theta", 2, columns=2, size=(style.PAGE_INCHES, 2.8)) as axes:
        for panel, (unit, name) in zip(axes, _AXES.items(), strict=True):
            for policy, look in zip(policies, style.looks(policies), strict=True):
                spent = np.array([table[policy][unit][theta] for theta in thetas])
                panel.plot(thetas, spent, label=policy, **look)  # An infinite median is not drawn.
                best = int(spent.argmin())
                panel.plot(thetas[best], spent[best], "o", ms=9, mfc="none", color=look["color"])
            panel.set(xlabel=style.label("theta"), ylabel=f"{name} to a gap of {target:g} (median)")
            if np.isfinite(spent).any():  # A quick run reaches nothing.
                panel.set_yscale("log")
                panel.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
                panel.yaxis.set_major_formatter("{x:,g}")
        axes[-1].plot([], [], "ko", ms=9, mfc="none", label="best θ")
    head = ["θ (dB)", *(f"`{policy}`" for policy in policies)]
    rows = [[f"{theta:g}", *(_cell(table[policy], theta) for policy in policies)] for theta in thetas]
    study.table("costs", head, rows)


def medians(results: Sequence[Result], target: float) -> dict[str, dict[str, dict[float, float]]]:
    """By policy, unit and θ. A median is infinite if half of the trials never reach the gap ``target``."""
    table: dict[str, dict[str, dict[float, float]]] = {}
    for result in results:
        row = compare(result, metric="duality_gap", target=target).table().iloc[0]
        own = table.setdefault(result.config["policy"]["name"], {unit: {} for unit in _AXES})
        for unit in _AXES:
            own[unit][result.config["theta"]] = row[f"median_{unit}_to_target"]
    return table


def _cell(spent: dict[str, dict[float, float]], theta: float) -> str:
    rounds, seconds = spent["rounds"][theta], spent["seconds"][theta]
    return f"{rounds:g} rounds, {seconds:,.1f} s" if np.isfinite(rounds) else "not reached"
