"""The theory's advice on N, against training. No setting here was used to build the ``per_ue`` family."""

from typing import NamedTuple

import numpy as np

from experiments.study import Settings, Study
from fedwireless import style, theory

_ROUNDS, _TRIALS = 300, 20
_GRID = (1, 2, 3, 4, 6, 8, 11, 15, 20, 30, 45)
_FAMILIES = {"paper": "The paper's advice", "per_ue": "Our advice"}


class Case(NamedTuple):
    policy: str
    K: int
    theta: int
    N_ref: int
    digits: tuple[int, int]

    def __str__(self) -> str:
        first, second = self.digits
        text = f"{self.policy.upper()}, K={self.K}, {self.theta} dB on {self.N_ref}, {first} v {second}"
        return text.replace("-", "−")


_CASES = (
    Case("rs", 30, -15, 10, (3, 5)),
    Case("rs", 60, -5, 10, (4, 9)),
    Case("rs", 150, 3, 5, (1, 7)),
    Case("rs", 200, 8, 20, (2, 6)),
    Case("rr", 40, 8, 10, (4, 9)),
    Case("rr", 80, -12, 5, (2, 6)),
    Case("rr", 120, -3, 10, (3, 5)),
    Case("rr", 250, 13, 20, (1, 7)),
    Case("pf", 30, 3, 10, (1, 7)),
    Case("pf", 50, 13, 10, (2, 6)),
    Case("pf", 160, -7, 5, (4, 9)),
    Case("pf", 200, 5, 10, (3, 5)),
)


def _advised(case: Case, family: str) -> int:
    return int(theory.best_N(case.policy, K=case.K, theta=case.theta, N_ref=case.N_ref, rounds=_ROUNDS, family=family))


def _gaps(study: Study, case: Case, counts: set[int]) -> dict[int, float]:
    """By N, the geometric mean over trials of the last gap."""
    settings: Settings = case._asdict() | {"seed": 0, "trials": _TRIALS, "rounds": _ROUNDS, "eval_every": _ROUNDS}
    del settings["digits"]
    settings["data.classes"] = list(case.digits)
    results = study.run(f"advice/{case.policy}_{case.K}", {f"N={count}": settings | {"N": count} for count in counts})
    return {run.config["N"]: float(np.exp(np.log(run.final("duality_gap")).mean())) for run in results.values()}


def advice(study: Study) -> None:
    """The N that the paper's formulas and per_ue advise, against the N that trains best."""
    cases, rows = _CASES[:: 6 if study.quick else 1], []
    counts: dict[str, list[int]] = {name: [] for name in (*_FAMILIES, "best")}
    ratios: dict[str, list[float]] = {family: [] for family in _FAMILIES}
    for case in cases:
        advised = {family: _advised(case, family) for family in _FAMILIES}
        gaps = _gaps(study, case, {*(count for count in _GRID if count <= case.K), *advised.values()})
        best = min(gaps, key=gaps.__getitem__)
        counts["best"].append(best)
        for family, count in advised.items():
            counts[family].append(count)
            ratios[family].append(gaps[count] / gaps[best])
        rows.append([str(case), str(best), *(f"{counts[one][-1]} (×{ratios[one][-1]:.2f})" for one in _FAMILIES)])
    study.table("advice", ["Setting", "Best N", *_FAMILIES.values()], rows)
    _draw(study, counts, ratios)


def _draw(study: Study, counts: dict[str, list[int]], ratios: dict[str, list[float]]) -> None:
    with style.figure(study.folder / "advice", size=(4.5, 3)) as (axes,):
        for (family, name), look in zip(_FAMILIES.items(), style.looks(list(_FAMILIES)), strict=True):
            look.update(linestyle="", label=name, markersize=5, alpha=0.7)
            axes.plot(np.divide(counts[family], counts["best"]), ratios[family], **look)
        axes.set(xlabel="Advised N over the N that trains best", ylabel="Final gap over that of the best N")
        axes.set_xscale("log", base=2)
        axes.set_yscale("log", base=2)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:g}×")
