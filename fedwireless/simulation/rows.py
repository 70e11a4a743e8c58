"""The rows of ``metrics.csv``: one from the present state, or many from within a block of rounds."""

import math
from collections.abc import Mapping

import numpy as np

from fedwireless.learning.learner import Learner
from fedwireless.radio.meter import COSTS
from fedwireless.radio.radio import Radio

Row = dict[str, float]


def present_row(trial: int, radio: Radio, learner: Learner) -> Row:
    """The definition of a row."""
    metrics = learner.metrics()
    if not math.isfinite(metrics["objective"]):
        metrics = {"objective": math.inf}  # The other metrics of such a model mean nothing.
    heard = radio.times_decoded.astype(float)
    return {
        "trial": trial,
        "round": radio.round,
        **metrics,
        "scheduled": int(radio.times_scheduled.sum()),
        "decoded": int(heard.sum()),
        "fairness": float(heard.sum() ** 2 / (len(heard) * heard @ heard)) if heard.any() else math.nan,  # Jain
        **radio.costs,
    }


def play_and_record(trial: int, radio: Radio, learner: Learner, marks: np.ndarray) -> list[Row]:
    """Play as many rounds as the last of ``marks``, and give the row after each mark's rounds.

    It needs a radio that schedules blocks, and a learner that measures them.
    """
    first_round, scheduled, heard_before = radio.round, radio.times_scheduled.sum(), radio.times_decoded.copy()
    ues, decoded = radio.transmit(int(marks[-1]))
    metrics = learner.learn_and_measure(ues, decoded, marks)
    heard = _times_decoded(heard_before, ues, decoded, marks)
    total = heard.sum(axis=1)
    with np.errstate(invalid="ignore"):
        fairness = total.astype(float) ** 2 / (heard.shape[1] * np.square(heard, dtype=float).sum(axis=1))
    return _as_rows(
        {
            "trial": np.full(len(marks), trial),
            "round": first_round + marks,
            **metrics,
            "scheduled": scheduled + marks * ues.shape[1],
            "decoded": total,
            "fairness": fairness,
            **dict(zip(COSTS, radio.meter.block_totals[marks].T, strict=True)),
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
