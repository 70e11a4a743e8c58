"""Collects, trial by trial, how the final model does for each UE and on each class."""

import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from fedwireless.data import Dataset
from fedwireless.learning.measuring import assessments_of
from fedwireless.learning.task import Assessment
from fedwireless.results.breakdown import Breakdown, Table, concatenate_tables
from fedwireless.simulation.trial import Trial

MAX_UE_ROWS = 2_000_000


class Assessor:
    """Builds the tables of ``ues.csv`` and ``classes.csv``. Trials may be added in any order.

    Attributes:
        notes: What the user should know of the tables.
    """

    def __init__(self) -> None:
        self._ues: dict[int, Table] = {}
        self._classes: dict[int, Table] = {}
        self._endings: dict[int, tuple[int, str]] = {}  # The round and the reason, for a trial that ended early.
        self._seconds: dict[int, tuple[float, float]] = {}  # Those of reports, and all.
        self.notes: list[str] = []

    def add(self, trial: Trial) -> None:
        """Take a trial that has ended."""
        ledger, sizes, problem = trial.ledger, trial.task.sizes, trial.task.problem
        with np.errstate(over="ignore", invalid="ignore"):
            # Cells that never share have an assessment each. A plug-in may give a plain tuple.
            assessments = [Assessment(*fields) for fields in assessments_of(trial.learner)]
        losses, held_classes, test_classes, of_ues, _ = zip(*assessments, strict=True)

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
        ues |= {name: np.concatenate([columns[name] for columns in of_ues]) for name in of_ues[0]}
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
        """Add the test accuracy of each class. ``predicted`` has a row for each model, and their mean counts."""
        data = trial.task.problem.dataset
        names = np.array([str(name) for name in data.classes or ()])
        is_right = predicted == data.y_test
        counts = np.bincount(data.y_test, minlength=len(names))
        hits = np.bincount(data.y_test, is_right.mean(axis=0), len(names))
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
        reports = math.fsum(of_reports for of_reports, _ in self._seconds.values())
        total = math.fsum(seconds for _, seconds in self._seconds.values())
        return {"ended_early": sorted(self._endings), "report_share": reports / total if reports > 0 else None}

    def ending_notes(self) -> list[str]:
        """A note for each reason for which trials ended before the last round."""
        rounds_by_reason: dict[str, list[int]] = {}
        for _, (round, reason) in sorted(self._endings.items()):
            rounds_by_reason.setdefault(reason, []).append(round)
        notes = []
        for reason, rounds in rounds_by_reason.items():
            span = f"{min(rounds)} to {max(rounds)}" if max(rounds) > min(rounds) else f"{rounds[0]}"
            notes.append(f"{len(rounds)} of {len(self._seconds)} trials ended early, after {span} rounds, as {reason}.")
        return notes

    def breakdown(self) -> Breakdown:
        """The two tables, each with the trials in order."""
        ues = [self._ues[index] for index in sorted(self._ues)]
        classes = [self._classes[index] for index in sorted(self._classes)]
        return Breakdown(concatenate_tables(ues), concatenate_tables(classes))


def _on_own_test_sets(data: Dataset, assessments: Sequence[Assessment]) -> Table:
    """The columns from each UE's own test samples. Where cells never share, a UE is tested with its cell's model."""
    tables = []
    for assessment in assessments:
        table = dict(assessment.of_test_owners)
        if assessment.test_classes is not None:
            table["test_accuracy"] = data.mean_for_each_test_owner(assessment.test_classes == data.y_test)
        tables.append(table)
    counts = np.bincount(cast(np.ndarray, data.test_owners))
    ues = np.arange(len(counts))
    model_of_ue = ues * len(tables) // len(ues)
    columns = {name: np.array([table[name] for table in tables])[model_of_ue, ues] for name in tables[0]}
    return {"test_samples": counts} | columns
