"""Pooling runs that differ only in seed, and finding the keys that tell the pools apart."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fedwireless.core.components import GROUPS, flat
from fedwireless.core.options import unknown
from fedwireless.devices.ledger import COSTS
from fedwireless.results.result import CLASS_COLUMNS, Result
from fedwireless.simulation.settings import EXECUTION
from fedwireless.simulation.upgrading import with_defaults

_POOLED = ("seed", "trials", *EXECUTION)
_FOLLOWS = {  # A key whose default follows from others says nothing of its own while it does follow them.
    "algorithm": ("model",),
    "xi": ("model", "algorithm"),
    "data": ("source",),
    "trace": ("channel",),
    "spells": ("availability",),
}
_LOWER_IS_BETTER = (
    "objective",
    "duality_gap",
    "mse",
    "inertia",
    "beta",
    "staleness",
    "test_loss",
    "validation_loss",
    "validation_mse",
)
_HIGHER_IS_BETTER = (
    "accuracy",
    *CLASS_COLUMNS,
    "r2",
    "purity",
    "fairness",
    "decoding_rate",
    "eta",
    "validation_accuracy",
)
_LINEAR = ("svm", "logreg", "linreg")
POLICIES = (
    *("rs", "rr", "pf", "ns", "one_shot", "multi_round", "best_channel", "age"),
    *("power_of_choice", "update_norm", "importance", "fastest", "oort"),
)
"""The built-in policies, in the order of tables, legends and colours."""
_ORDER = (*POLICIES, "threshold")


@dataclass(frozen=True)
class Group:
    """The trials of one setting.

    Attributes:
        settings: The dotted config, with ``source`` for the data.
        metric: The metric that suits the model.
        trials: The seed and number of each trial.
        rounds: The evaluated rounds.
        values: Each column, with shape (trials, rounds). A trial that ended early keeps its last row.
        test_samples: The size of the test set.
        class_counts: The test samples of each class, where a run has recorded them.
        without_costs: The runs that have no seconds, joules and bits.
        is_finished: Whether its trials have ended, and were not only interrupted.
    """

    settings: dict[str, Any]
    metric: str
    trials: list[tuple[int, int]]
    rounds: np.ndarray
    values: dict[str, np.ndarray]
    test_samples: int
    class_counts: list[int] | None
    without_costs: list[str]
    is_finished: bool = True

    @property
    def has_dual_head(self) -> bool:
        """Whether a network's objective gave way to that of a head trained in the dual."""
        is_dual = "algorithm.warmup" in self.settings and bool(np.isfinite(self.values["duality_gap"]).any())
        return is_dual and self.settings["model"] not in _LINEAR

    def judged(self, metric: str) -> np.ndarray:
        """The values to hold against a target. The warm-up of a dual head has another objective, so it is NaN."""
        if metric == "objective" and self.has_dual_head:
            return np.where(np.isnan(self.values["duality_gap"]), np.nan, self.values[metric])
        return self.values[metric]

    def spent(self, unit: str) -> np.ndarray:
        """The rounds or a cost up to each evaluation, with shape (trials, rounds). NaN where it is not recorded."""
        shape = (len(self.trials), len(self.rounds))
        return np.broadcast_to(self.values.get(unit, np.nan), shape)

    def recording(self, metric: str) -> "Group":
        """Without the trials that ended before ``metric`` was a column."""
        if metric not in CLASS_COLUMNS or metric not in self.values:
            return self
        kept = np.flatnonzero(np.isfinite(self.values[metric][:, -1]))
        values = {name: column[kept] for name, column in self.values.items()}
        return replace(self, trials=[self.trials[position] for position in kept], values=values)


def is_loss(metric: str, start: float, goal: float) -> bool:
    """Whether lower is better. For a plug-in's own metric, that is so if the ``goal`` is below the ``start``."""
    return metric in _LOWER_IS_BETTER or (metric not in _HIGHER_IS_BETTER and goal < start)


def identity(settings: dict[str, Any], keys: Sequence[str]) -> str:
    """Equal for settings that agree in ``keys``."""
    return json.dumps([settings.get(key) for key in keys], sort_keys=True)


def in_order(value: Any) -> tuple[int, float, str]:
    """A sort key for the values of any setting."""
    if isinstance(value, int | float):
        return (1, value, "")
    return (0, _ORDER.index(value), "") if value in _ORDER else (2, 0, str(value))


def pool(results: Sequence[Result], notes: list[str]) -> list[Group]:
    """The groups of ``results``. What is left out is said in ``notes``."""
    usable = []
    for result in results:
        if result.status == "diverged" or not result.metrics["round"].any():
            reason = "diverged" if result.status == "diverged" else "has no metrics yet"
            notes.append(f"Left out: {result.folder or 'a run'} {reason}.")
        else:
            usable.append(result)
    inputs = {(key, *file) for result in usable for key, file in _inputs(result).items()}
    pools: dict[str, list[tuple[dict[str, Any], Result]]] = {}
    for result in usable:
        settings = {key: value for key, value in flat(with_defaults(result.config)).items() if key not in _POOLED}
        for key, (name, checksum) in _inputs(result).items():
            is_ambiguous = sum(other[:2] == (key, name) for other in inputs) > 1
            settings[key] = f"{name} #{checksum[-8:]}" if is_ambiguous else name
        settings |= {f"{group}.code": f"#{checksum}" for group, checksum in result.summary["code_checksums"].items()}
        pools.setdefault(json.dumps(settings, sort_keys=True), []).append((settings, result))
    return [_group(members[0][0], [result for _, result in members], notes) for members in pools.values()]


def _inputs(result: Result) -> dict[str, tuple[str, str]]:
    """The name and the checksum of the data, and of any trace."""
    data, trace = result.summary["data"], result.summary["channel_checksum"]
    traces = {"trace": (_file_names(result.config["channel"].get("path", "")), trace)} if trace else {}
    if spells := result.summary.get("availability_checksum"):
        traces["spells"] = (Path(result.config["availability"].get("path", "")).name, spells)
    return {"source": (data["source"], data["checksum"]), **traces}


def _group(settings: dict[str, Any], results: list[Result], notes: list[str]) -> Group:
    """Trials that ended, or got as far as the furthest one. A trial that two runs both hold counts once."""
    last = max(result.metrics["round"].max() for result in results)
    rounds = np.append(np.arange(0, last, settings["eval_every"]), last)
    trials: dict[tuple[int, int], dict[str, np.ndarray]] = {}
    without_costs = []
    for result in results:
        metrics = result.metrics
        ended = sorted({*metrics["trial"][metrics["round"] == last].tolist(), *result.summary.get("ended_early", ())})
        for trial in ended:
            rows = slice(*np.searchsorted(metrics["trial"], [trial, trial + 1]))
            held = np.searchsorted(metrics["round"][rows], rounds, side="right") - 1
            own = {name: column[rows][held] for name, column in metrics.items()}
            kept = trials.setdefault((result.config["seed"], trial), own)
            if kept is own and not all(np.isfinite(own.get(cost, np.nan)).all() for cost in COSTS):
                without_costs.append(str(result.folder or "a run"))
            note = f"Left out: {result.folder or 'a run'} has the settings and seed of another run, but other results."
            if not np.allclose(kept["objective"], own["objective"], rtol=1e-3) and note not in notes:
                notes.append(note)
        if result.status != "complete":
            notes.append(f"Unfinished: {result.folder} gives {len(ended)} of its trials, up to round {last}.")
    rows_of = list(trials.values())
    names = dict.fromkeys(name for trial in rows_of for name in trial)
    absent = np.full(len(rows_of[0]["round"]), np.nan)
    values = {name: np.array([trial.get(name, absent) for trial in rows_of]) for name in names}
    with np.errstate(invalid="ignore"):
        values["decoding_rate"] = values["decoded"] / values["scheduled"]
    summary = results[0].summary
    counts = next(filter(None, (result.summary["data"].get("test_class_counts") for result in results)), None)
    notes += [note for note in _remarks(summary, values["round"][:, -1]) if note not in notes]
    is_finished = any(result.status == "complete" for result in results) or last == settings["rounds"]
    test_samples = summary["data"]["test_samples"]
    return Group(
        settings, summary["metric"], list(trials), rounds, values, test_samples, counts, without_costs, is_finished
    )


def _remarks(summary: dict[str, Any], last_rounds: np.ndarray) -> Iterator[str]:
    """What a reader of a table must know of a run."""
    if np.ptp(last_rounds):
        yield "Trials ended in different rounds. Each counts with its last row from then on."
    link = summary.get("link", {})
    if link.get("no_finite_mean"):
        yield f"Mean seconds and joules mislead, as {link['no_finite_mean']}. Quote the medians in summary.csv."
    if "sum_error" in summary["final"]:
        yield "Over the air, decoded and fairness count a faint UE in full. Judge such a run by the metric sum_error."


def with_metric(groups: Sequence[Group], metric: str, notes: list[str]) -> list[Group]:
    """The groups and trials that have ``metric``. What is left out is said in ``notes``."""
    recorded = [group.recording(metric) for group in groups]
    lacking = sum(len(old.trials) - len(new.trials) for old, new in zip(groups, recorded, strict=True))
    notes += [f"Left out: {lacking} trials ended before {metric} was recorded."] * bool(lacking)
    having = [group for group in recorded if np.isfinite(group.values.get(metric, np.nan)).any()]
    if not having:
        known = (name for group in groups for name, values in group.values.items() if np.isfinite(values).any())
        raise unknown("metric of these runs", metric, [name for name in known if name not in ("trial", "round")])
    notes += [f"Left out: {len(groups) - len(having)} settings have no {metric}."] * (len(having) < len(groups))
    return having


def missing_costs(groups: Sequence[Group]) -> str:
    """Which runs have no costs, and how they get them. It is empty if all have them."""
    runs = list(dict.fromkeys(run for group in groups for run in group.without_costs))
    if not runs:
        return ""
    return (
        f"No seconds, joules or bits are recorded in {', '.join(runs)}. Release 0.1.0 did not count them. "
        "Resuming fills them in: python -m fedwireless.train resume=FOLDER"
    )


def varying_keys(groups: Sequence[Group], also: Iterable[str] = ()) -> list[str]:
    """The keys that tell ``groups`` apart, and those of ``also`` that they have."""

    def count(keys: Sequence[str]) -> int:
        return len({identity(group.settings, keys) for group in groups})

    names = dict.fromkeys(["name", *GROUPS, *(key for group in groups for key in group.settings)])
    keys = []
    for key in names:
        leaders = _FOLLOWS.get(key, ())
        if "." in key and key != "data.classes":  # Other classes are another task, which must show.
            owner = key.partition(".")[0]
            leaders = (owner, "model") if owner in ("algorithm", "data") else (owner,)
        if count([*leaders, key]) > count(leaders) or key in also:
            keys.append(key)
    return keys


def _file_names(paths: list[str] | str) -> str:
    return ", ".join(Path(path).name for path in (paths if isinstance(paths, list) else [paths]))
