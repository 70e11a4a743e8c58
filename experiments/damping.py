"""What ``damping=search`` gains, and why round robin gains less."""

import numpy as np

from experiments.questions import FORMS
from experiments.study import Settings, Study, curves_of
from fedwireless import Policy, Result, View
from fedwireless.runs.sweeps import job_name

_TARGET, _EARLY = 1e-3, (3, 10)
_COMMON = {"seed": 0, "trials": 10, "rounds": 1000, "eval_every": 1}
_RESHUFFLED = {"name": "rr", "reshuffle": True}
_CASES: dict[str, Settings] = {
    "RS, −25 dB": {"policy": "rs", "theta": -25},
    "RR, −25 dB": {"policy": "rr", "theta": -25},
    "Reshuffled RR, −25 dB": {"policy": _RESHUFFLED, "theta": -25},
    "NS, −25 dB": {"policy": "ns", "theta": -25},
    "RS, −10 dB": {"policy": "rs", "theta": -10},
    "`age`, −10 dB": {"policy": "age", "theta": -10},
    "RS, 10 dB": {"policy": "rs", "theta": 10},
    "4 against 9, RS, −10 dB": {"policy": "rs", "theta": -10, "data.classes": [4, 9]},
    "`logreg`, 3 against 5, RS, −10 dB": {"policy": "rs", "theta": -10, "data.classes": [3, 5], "model": "logreg"},
}


class ShuffledGroups(Policy):
    """Round robin's fixed groups, which take their turns in a new order in each cycle. N must divide K."""

    def start(self) -> None:
        self.groups = np.arange(self.cell.num_ues).reshape(-1, self.cell.slots)

    def select(self, view: View) -> np.ndarray:
        turn = view.round % len(self.groups)
        if turn == 0:
            self.groups = self.rng.permutation(self.groups)
        return self.groups[turn]


_ORDERS: dict[str, Settings] = {
    "RR: the same UEs meet, in the same order": {"policy": "rr"},
    "The same UEs meet, in a new order": {"policy": f"{__name__}.ShuffledGroups"},
    "Other UEs meet, in the same order (K = 101)": {"policy": "rr", "K": 101},
    "Reshuffled RR": {"policy": _RESHUFFLED},
    "RR at N = 1, where nobody meets": {"policy": "rr", "N": 1, "rounds": 3000},
    "Reshuffled RR at N = 1": {"policy": _RESHUFFLED, "N": 1, "rounds": 3000},
}


def _run(study: Study, name: str, runs: list[Settings]) -> list[Result]:
    return list(study.run(name, {job_name(run): _COMMON | run for run in runs}).values())


def _gap(result: Result) -> str:
    gap = np.median(result.final("duality_gap"))
    return "<1e-14" if gap < 1e-14 else f"{gap:.0e}".replace("e-0", "e-")


def _figures(result: Result) -> list[str]:
    is_met = curves_of(result, "duality_gap") <= _TARGET
    rounds = np.median(np.where(is_met.any(axis=1), is_met.idxmax(axis=1), np.inf))
    early = [f"{curves_of(result, 'accuracy')[round].mean():.3f}" for round in _EARLY]
    return [f"{rounds:g}" if np.isfinite(rounds) else "never", _gap(result), *early]


def damping(study: Study) -> None:
    """The fixed damping against the searched one, and what the order of round robin does to it."""
    runs = [case | {"algorithm": FORMS[form]} for case in _CASES.values() for form in ("fixed", "search")]
    figures = [_figures(result) for result in _run(study, "damping", runs)]
    rows = [
        [case, *(f"{one} → {other}" for one, other in zip(fixed, search, strict=True))]
        for case, fixed, search in zip(_CASES, figures[::2], figures[1::2], strict=True)
    ]
    early = [f"Accuracy at round {round}" for round in _EARLY]
    study.table("damping", ["`fixed` → `search`", "Rounds to a gap of 1e-3", "Gap at round 1,000", *early], rows)

    common = {"algorithm": FORMS["search"], "channel": "ideal", "eval_every": 1000}
    results = _run(study, "orders", [common | order for order in _ORDERS.values()])
    rows = [[name, f"{run.config['rounds']:,}", _gap(run)] for name, run in zip(_ORDERS, results, strict=True)]
    study.table("orders", ["Schedule", "Rounds", "Gap"], rows)
