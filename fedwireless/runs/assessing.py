"""Collects, trial by trial, how the final model does for each UE and on each class."""

import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from fedwireless.data import Dataset
from fedwireless.learning.task import Assessment
from fedwireless.results.breakdown import Breakdown, Table, concatenate_tables
from fedwireless.simulation.trial import Trial

MAX_UE_ROWS = 2_000_000


class Assessor:
    """Trials may be added in any order, and from any thread.

    Attributes:
        notes: What the user should know of the tables.
    """

    def __init__(self) -> None:
        self._ues: dict[int, Table] = {}
        self._classes: dict[int, Table] = {}
        self._endings: dict[int, tuple[int, str]] = {}
        self._seconds: dict[int, tuple[float, float]] = {}
        self.notes: list[str] = []

    def add(self, trial: Trial) -> None:
        """Take a trial that has ended."""
        ledger, sizes, problem = trial.ledger, trial.task.sizes, trial.task.problem
        with np.errstate(over="ignore", invalid="ignore"):
            assessments = trial.learner.assessments()
        losses, held_classes, test_classes, of_ues, _ = zip(*(Assessment(*own) for own in assessments), strict=True)

        def mean_for_each_ue(values: np.ndarray) -> np.ndarray:
            return np.add.reduceat(values.astype(float), problem.shares.offsets[:-1]) / sizes

        ues = {
            "trial": np.full(len(sizes), trial.index),
            "ue": np.arange(len(sizes)),
            "samples": sizes.astype(int),
            "scheduled": ledger.times_scheduled.astype(int),
            "decoded": ledger.times_decoded.astype(int),
            "loss": mean_for_each_ue(np.concatenate(losses)),
        }
        if held_classes[0] is not None and test_classes[0] is not None:
            labels = problem.dataset.y_train[problem.shares.indices]
            ues["accuracy"] = mean_for_each_ue(np.concatenate(held_classes) == labels)
            self._add_classes(trial, np.array(test_classes))
        ues |= {name: np.concatenate([own[name] for own in of_ues]) for name in of_ues[0]}
        if problem.dataset.test_owners is not None:
            ues |= _on_own_test_sets(problem.dataset, assessments)
        if trial.config.settings.cells > 1:
            ues["cell"] = ues["ue"] // trial.config.settings.K
        ues["joules"] = ledger.joules_of_each
        self._seconds[trial.index] = ledger.report_seconds, ledger.seconds
        if trial.ending and trial.round < trial.config.settings.rounds:
            self._endings[trial.index] = trial.round, trial.ending
        if trial.index < (most_trials := MAX_UE_ROWS // len(sizes)):
            self._ues[trial.index] = ues
        else:
            self._note(f"ues.csv has only the first {most_trials:,} trials, as its limit is {MAX_UE_ROWS:,} rows.")

    def _add_classes(self, trial: Trial, predicted: np.ndarray) -> None:
        """``predicted`` has a row for each model. A class gets its mean accuracy over them."""
        data = trial.task.problem.dataset
        names, is_right = np.array([str(name) for name in data.classes or ()]), predicted == data.y_test
        counts, hits = (np.bincount(data.y_test, weights, len(names)) for weights in (None, is_right.mean(axis=0)))
        self._classes[trial.index] = {
            "trial": np.full(len(names), trial.index),
            "class": names,
            "test_samples": counts,
            "accuracy": np.divide(hits, counts, out=np.full(len(names), np.nan), where=counts > 0),
        }
        if not math.isclose(trial.rows[-1].get("accuracy", is_right.mean()), is_right.mean(), abs_tol=1e-9):
            self._note(
                f"Algorithm {type(trial.algorithm).__name__} reports another accuracy than that of self.weights, which "
                "ues.csv and classes.csv describe. Override final_assessment to return self.task.assess(the model)."
            )

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    @property
    def trials(self) -> dict[str, int]:
        """How many trials each table has."""
        return {"ues": len(self._ues), "classes": len(self._classes)}

    def findings(self) -> dict[str, Any]:
        """For the summary: the trials that ended before the last round, and the reports' share of the seconds."""
        reports, total = (math.fsum(own[column] for own in self._seconds.values()) for column in (0, 1))
        return {"ended_early": sorted(self._endings), "report_share": reports / total if reports > 0 else None}

    def ending_notes(self) -> list[str]:
        rounds: dict[str, list[int]] = {}
        for index in sorted(self._endings):
            rounds.setdefault(self._endings[index][1], []).append(self._endings[index][0])
        return [
            f"{len(own)} of {len(self._seconds)} trials ended early, after "
            f"{min(own)}{f' to {max(own)}' * (max(own) > min(own))} rounds, as {reason}."
            for reason, own in rounds.items()
        ]

    def breakdown(self) -> Breakdown:
        ues, classes = ([tables[index] for index in sorted(tables)] for tables in (self._ues, self._classes))
        return Breakdown(concatenate_tables(ues), concatenate_tables(classes))


def _on_own_test_sets(data: Dataset, assessments: Sequence[Assessment]) -> Table:
    """Where cells never share, each UE is tested with the model of its own."""
    tables = [dict(own.of_test_owners) for own in assessments]
    for table, own in zip(tables, assessments, strict=True):
        if own.test_classes is not None:
            table["test_accuracy"] = data.mean_for_each_test_owner(own.test_classes == data.y_test)
    counts = np.bincount(cast(np.ndarray, data.test_owners))
    ues = np.arange(len(counts))
    models = ues * len(tables) // len(ues)
    return {"test_samples": counts} | {name: np.array([own[name] for own in tables])[models, ues] for name in tables[0]}
