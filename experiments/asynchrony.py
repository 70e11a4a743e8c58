"""When buffered aggregation and full duplex pay, with each side tuned on another seed."""

import functools

import numpy as np

from experiments.study import Settings, Study
from experiments.tuning import Effort, Point, Side, draw_ratios, median, ratio, tuned
from fedwireless import style
from fedwireless.core.components import merged

_K, _HERTZ = 50, 900_000
_COMMON: Settings = {
    **{"model": "logreg", "algorithm": "fedavg", "xi": 0.001, "partition": "dirichlet", "policy": "rs"},
    **{"data": {"samples_per_ue": 20, "test_samples": 500}, "channel": "cell", "K": _K},
    **{"rounds": 300, "eval_every": 2, "stop": {"accuracy": 0.75}},
}
_LEARNING_RATES = (0.005, 0.01, 0.02, 0.03, 0.045, 0.07)
_SPREADS = (1, 4, 16, 64)
_DOWNLINK_MBPS, _NOISE_RISES_DB = (1, 10), (0, 5, 10, 15)


def _settings(fixed: Settings, point: Point) -> Settings:
    """Every N shares the same spectrum."""
    return merged(merged(_COMMON, fixed), point | {"bandwidth": _HERTZ / point["N"]})


def stragglers(study: Study) -> None:
    """At what spread of the processors' speeds buffered aggregation beats a deadline."""
    spreads, sides = _SPREADS[:1] if study.quick else _SPREADS, {}
    knobs: dict[str, Settings] = {
        "sync": {"N": (1, 2, 3, 5, 10, 20), "uplink.deadline": (0.15, 0.25, 0.4, 0.6, 1, 2)},
        "buffered": {
            **{"N": (1, 2, 4), "uplink.deadline": (0.05, 0.1, 0.2, 0.4)},
            **{"aggregation.buffer": (1, 2, 4), "aggregation.concurrency": (1, 3, 6, 12, 25, 50)},
        },
    }
    for spread in spreads:
        compute = {"ghz": np.geomspace(spread**-0.5, spread**0.5, _K).round(4).tolist(), "cycles_per_sample": 4e7}
        for name, own in knobs.items():
            fixed = {"aggregation": name, "uplink": "rate", "compute": compute}
            sides[name, spread] = Side(own | {"algorithm.lr": _LEARNING_RATES}, functools.partial(_settings, fixed))
    winners = tuned(study, "stragglers", sides, Effort(28, 3, 8, 24), ("seconds", "joules"))

    rows = []
    with style.figure(study.folder / "stragglers") as (axes,):
        for (cost, best), look in zip(winners.items(), style.looks(list(winners)), strict=True):
            pairs = [(best["sync", spread], best["buffered", spread]) for spread in spreads]
            ratios = [ratio(sync.result, buffered.result, cost) for sync, buffered in pairs]
            draw_ratios(axes, spreads, ratios, label=cost, **look)
            for spread, pair, own_ratio in zip(spreads, pairs, ratios, strict=True):
                rows.append(
                    [cost, str(spread), *(median(one.result, cost) for one in pair), str(own_ratio), *map(str, pair)]
                )
        axes.set_xlim(spreads[0] / 1.2, spreads[-1] * 1.2)  # A log axis needs limits where no trial reached the target.
        axes.set(xscale="log", xlabel="Fastest processor over the slowest", ylabel="Cost of sync over that of buffered")
        axes.set_xticks(spreads, map(str, spreads))
    study.table("stragglers", ["Cost", "Spread", "sync", "buffered", "Ratio", "sync's", "buffered's"], rows)


def duplex(study: Study) -> None:
    """What full duplex gains, and how much noise rise cancels that."""
    rises, sides = _NOISE_RISES_DB[:1] if study.quick else _NOISE_RISES_DB, {}
    knobs = {
        "theta": (0, 5, 10, 15, 20, 25, 30),
        "N": (1, 2, 4, 8, 16),
        "aggregation.concurrency": (3, 6, 12, 25, 50),
        "algorithm.lr": _LEARNING_RATES,
    }
    for mbps in _DOWNLINK_MBPS:
        for rise in (None, *rises):
            overlap = {} if rise is None else {"duplex": "full", "noise_rise_db": rise}
            fixed = {
                "aggregation": {"name": "buffered", "buffer": 1},
                "downlink": {"name": "constant", "mbps": mbps, **overlap},
            }
            sides[mbps, rise] = Side(knobs, functools.partial(_settings, fixed))
    best = tuned(study, "duplex", sides, Effort(24, 3, 8, 24))["seconds"]

    rows = []
    with style.figure(study.folder / "duplex") as (axes,):
        for mbps, look in zip(_DOWNLINK_MBPS, style.looks(_DOWNLINK_MBPS), strict=True):
            half = best[mbps, None]
            ratios = [ratio(half.result, best[mbps, rise].result, "seconds") for rise in rises]
            draw_ratios(axes, rises, ratios, label=f"Downlink of {mbps} Mbit/s", **look)
            rows.append([str(mbps), "half duplex", median(half.result, "seconds"), "", str(half)])
            for rise, own in zip(rises, ratios, strict=True):
                rows.append(
                    [str(mbps), str(rise), median(best[mbps, rise].result, "seconds"), str(own), str(best[mbps, rise])]
                )
        axes.set(xlabel="Noise rise under full duplex (dB)", ylabel="Speed of full duplex over half")
    study.table("duplex", ["Mbit/s", "Noise rise (dB)", "Seconds", "Gain", "Tuned"], rows)
