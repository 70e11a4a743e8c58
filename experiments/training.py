"""The paper's figures of training."""

from typing import Any

import numpy as np
import pandas as pd

from experiments.claims import planned
from experiments.questions import CLASSIC, FORMS, algorithm_run, cnn_run, subchannel_run, svm_run
from experiments.study import Study, curves_of
from fedwireless import compare, style
from fedwireless.results.statistics import mean_interval

_POLICIES = {"rs": "Random (RS)", "rr": "Round robin (RR)", "pf": "Proportional fair (PF)"}
_THETAS = {20: "θ = 20 dB: most uploads are lost", -25: "θ = −25 dB: nearly all arrive"}
_ALGORITHMS = {
    "Algorithm 2 as printed": FORMS["printed"],
    "The same with η over K": {"name": "cocoa_paper", "eta_over": "K"},
    "Algorithm 1 (fedavg)": FORMS["fedavg"],
    "Algorithm 2, corrected (cocoa)": FORMS["fixed"],
    "The same, searched damping": FORMS["search"],
}
_TWO_PANELS: dict[str, Any] = {"panels": 2, "columns": 2, "size": (style.PAGE_INCHES, 2.8)}
_LEAST_DISTANCE = 1e-8


def _band(axes: Any, curves: pd.DataFrame, is_geometric: bool = False, **look: Any) -> None:
    """The mean of the rows, with its 95% interval."""
    values = np.log(curves) if is_geometric else curves
    figures = np.transpose([mean_interval(values[round].to_numpy()) for round in curves.columns])
    mean, low, high = np.exp(figures) if is_geometric else figures
    axes.plot(curves.columns, mean, markevery=max(1, len(mean) // 6), **look)
    axes.fill_between(curves.columns, low, high, color=look["color"], alpha=0.12, linewidth=0)


def algorithms(study: Study) -> None:
    """Algorithm 1 against Algorithm 2, by accuracy and by objective."""
    results = planned(study, [algorithm_run(choice) for choice in _ALGORITHMS.values()])
    looks = style.looks(list(_ALGORITHMS))
    with style.figure(study.folder / "algorithms", size=(4.5, 1.9)) as (axes,):
        accuracies = [result.final("accuracy").mean() for result in results]
        bars = axes.barh(list(_ALGORITHMS), accuracies, color=[look["color"] for look in looks], height=0.6)
        axes.bar_label(bars, fmt="%.3f", padding=-24, color="white")
        axes.set(xlabel="Final test accuracy", xlim=(0, 1), ylim=(len(results) - 0.5, -0.5))
        axes.grid(False)
    optimum = results[-1].final("objective") - results[-1].final("duality_gap")  # The gap is rounding error by then.
    with style.figure(study.folder / "algorithms_objective", size=(4.5, 3.2)) as (axes,):
        for name, result, look in zip(_ALGORITHMS, results, looks, strict=True):
            distances = curves_of(result, "objective")[: len(optimum)].sub(optimum[: result.config["trials"]], axis=0)
            _band(axes, distances.clip(lower=_LEAST_DISTANCE / 1e3), is_geometric=True, label=name, **look)
        axes.set(xlabel=style.label("round"), ylabel="Distance from the optimum, P − P*", yscale="log")
        axes.set_ylim(_LEAST_DISTANCE, 1)


def svm(study: Study) -> None:
    """The SVM under RS, RR and PF, at 20 and −25 dB."""
    with style.figure(study.folder / "svm", **_TWO_PANELS) as panels:
        for axes, (theta, title) in zip(panels, _THETAS.items(), strict=True):
            jobs = {policy: svm_run("fixed", policy, theta) | {"trials": 100} for policy in CLASSIC}
            for (policy, result), look in zip(
                study.run(f"svm_{theta}", jobs).items(), style.looks(CLASSIC), strict=True
            ):
                _band(axes, curves_of(result, "duality_gap"), is_geometric=True, label=_POLICIES[policy], **look)
            axes.set(title=title, xlabel=style.label("round"), ylabel="Duality gap (lower is better)", yscale="log")


def cnn(study: Study) -> None:
    """The CNN under RS, RR and PF, at 20 and −25 dB."""
    with style.figure(study.folder / "cnn", **_TWO_PANELS) as panels:
        for axes, (theta, title), trials in zip(panels, _THETAS.items(), (17, 5), strict=True):
            jobs = {policy: cnn_run(policy, theta) | {"trials": trials} for policy in CLASSIC}
            for (policy, result), look in zip(
                study.run(f"cnn_{theta}", jobs).items(), style.looks(CLASSIC), strict=True
            ):
                _band(axes, curves_of(result, "accuracy"), label=_POLICIES[policy], **look)
            axes.set(title=title, xlabel=style.label("round"), ylabel="Test accuracy", ylim=(0, 1))
        panels[0].axhline(0.5, color="black", linestyle=":", label="Where the paper has RR stuck")


def gap_vs_n(study: Study) -> None:
    """The SVM's duality gap against N, in a spectrum where ten subchannels need 0 dB."""
    runs = [subchannel_run("fixed", policy, count) for policy in CLASSIC for count in (1, 2, 5, 10, 20, 50, 100)]
    compare(planned(study, runs), metric="duality_gap").draw_against(study.folder / "gap_vs_n", "N")
