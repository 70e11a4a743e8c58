"""The paper's view of one cell, held against seven that train; and what the cloud's period trades."""

import functools
import itertools

import numpy as np

from experiments.study import Settings, Study
from experiments.tuning import Effort, Point, Side, median, ratio, spent, tuned
from fedwireless import Result, style
from fedwireless.core.components import merged
from fedwireless.results.statistics import mean_interval
from fedwireless.runs.sweeps import job_name

_THETAS, _POLICIES = (-25, 0, 15), ("rs", "rr", "pf", "best_channel")
_NETWORKS: dict[str, Settings] = {"1": {}, "7": {"cells": 7, "cloud": {"period": None}}}
_PERIODS, _CLOUD_SECONDS = (1, 2, 5, 10, 20, 50), (0, 1, 10)
_UNDER_A_CLOUD: Settings = {
    **{"model": "logreg", "algorithm": "fedavg", "xi": 0.001, "cells": 7, "K": 4, "N": 2, "theta": 5, "policy": "rr"},
    **{"partition": {"name": "shards", "shards_per_ue": 1}, "data": {"samples_per_ue": 40, "test_samples": 500}},
    **{"rounds": 300, "eval_every": 2, "stop": {"accuracy": 0.7}},
}


def cells(study: Study) -> None:
    """Whether the order of the policies holds when seven cells train."""
    cases = list(itertools.product(_THETAS[:1] if study.quick else _THETAS, _NETWORKS, _POLICIES))
    jobs = {
        job_name({"theta": theta, "cells": network, "policy": policy}): _NETWORKS[network]
        | {"theta": theta, "policy": policy, "rounds": 100, "eval_every": 100, "trials": 40}
        for theta, network, policy in cases
    }
    results = dict(zip(cases, study.run("cells", jobs).values(), strict=True))
    rows = []
    for theta, network in dict.fromkeys(case[:2] for case in cases):
        own = [results[theta, network, policy] for policy in _POLICIES]
        rates = " / ".join(f"{result.final('decoding_rate').mean():.3f}" for result in own)
        rows.append([str(theta), network, *(_gap_ratio(result, own[0]) for result in own[1:]), rates])
    study.table("cells", ["θ (dB)", "Cells", *(f"Gap of {name} over rs" for name in _POLICIES[1:]), "Decoded"], rows)


def _gap_ratio(result: Result, baseline: Result) -> str:
    mean, low, high = np.exp(
        np.array(mean_interval(np.log(result.final("duality_gap") / baseline.final("duality_gap"))))
    )
    return f"{mean:.3g} ({low:.3g} to {high:.3g})"


def _with_cloud(period: int, seconds: float, point: Point) -> Settings:
    return merged(_UNDER_A_CLOUD, point | {"cloud": {"period": period, "seconds": seconds}})


def cloud(study: Study) -> None:
    """What the cloud's period trades, for a cloud that is free, slow or very slow."""
    periods, knobs = _PERIODS[:2] if study.quick else _PERIODS, {"algorithm.lr": (0.08, 0.16, 0.32, 0.64, 1.28)}
    sides = {period: Side(knobs, functools.partial(_with_cloud, period, 0)) for period in periods}
    best = tuned(study, "cloud", sides, Effort(5, 2, 5, 20))["seconds"]
    rows = []
    with style.figure(study.folder / "cloud") as (axes,):
        times = {}
        for delay, look in zip(_CLOUD_SECONDS, style.looks(_CLOUD_SECONDS), strict=True):
            # The cloud's seconds change nothing but the clock.
            times[delay] = [
                np.median(spent(own.result, "seconds") + delay * (own.result.final("round") // period))
                for period, own in best.items()
            ]
            axes.plot(periods, times[delay], label=f"An average takes {delay} s", **look)
        axes.set(xscale="log", xlabel=style.label("cloud.period"), ylabel="Seconds to an accuracy of 0.7")
        axes.set_xticks(periods, map(str, periods))
        axes.set_yscale("log")
        axes.set_yticks([20, 50, 100, 200, 500], ["20", "50", "100", "200", "500"])
        axes.minorticks_off()
    for number, (period, own) in enumerate(best.items()):
        seconds = [f"{times[delay][number]:.3g}" for delay in _CLOUD_SECONDS]
        rows.append(
            [
                str(period),
                median(own.result, "round"),
                str(ratio(own.result, best[1].result, "round")),
                *seconds,
                str(own),
            ]
        )
    head = ["Period", "Rounds", "Over period 1", *(f"Seconds at {delay} s" for delay in _CLOUD_SECONDS), "Tuned"]
    study.table("cloud", head, rows)
