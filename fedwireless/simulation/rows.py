"""The rows of ``metrics.csv``: one from the present state, or many from within a block of rounds."""

import math
from collections.abc import Mapping

import numpy as np

from fedwireless.devices.ledger import COSTS, Ledger, running_totals
from fedwireless.simulation.engine import Played

Row = dict[str, float]


def present_row(trial: int, ledger: Ledger, metrics: Mapping[str, float]) -> Row:
    """The definition of a row. ``metrics`` are the model's."""
    if not math.isfinite(metrics["objective"]):
        metrics = {"objective": math.inf}  # The other metrics of such a model mean nothing.
    heard = ledger.times_decoded.astype(float)
    return {
        "trial": trial,
        "round": ledger.round,
        **metrics,
        "scheduled": int(ledger.times_scheduled.sum()),
        "decoded": int(heard.sum()),
        "fairness": float(heard.sum() ** 2 / (len(heard) * heard @ heard)) if heard.any() else math.nan,  # Jain
        **ledger.costs,
    }


def block_rows(
    trial: int, before: Ledger, played: Played, marks: np.ndarray, metrics: Mapping[str, np.ndarray]
) -> list[Row]:
    """The row after each of ``marks`` rounds of a block, from the ledger ``before`` it and the model's ``metrics``."""
    ues = played.grant.ues
    heard = _times_decoded(before.times_decoded, ues, played.delivery.decoded, marks)
    total = heard.sum(axis=1)
    with np.errstate(invalid="ignore"):
        fairness = total.astype(float) ** 2 / (heard.shape[1] * np.square(heard, dtype=float).sum(axis=1))
    return _as_rows(
        {
            "trial": np.full(len(marks), trial),
            "round": before.round + marks,
            **metrics,
            "scheduled": before.times_scheduled.sum() + marks * ues.shape[1],
            "decoded": total,
            "fairness": fairness,
            **dict(zip(COSTS, running_totals(before.totals, played.bill)[marks].T, strict=True)),
        }
    )


def _times_decoded(before: np.ndarray, ues: np.ndarray, decoded: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Each UE's count at each mark, shape (marks, K)."""
    next_mark = np.searchsorted(marks, np.arange(len(ues)), side="right")
    cells = (next_mark[:, None] * len(before) + ues)[decoded]
    news = np.bincount(cells, minlength=len(marks) * len(before)).reshape(len(marks), -1)
    return before + news.cumsum(axis=0)


def _as_rows(columns: Mapping[str, np.ndarray]) -> list[Row]:
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=False)) for row in rows]
