"""Pooling runs that differ only in seed, and finding the keys that tell the groups of trials apart."""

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

_POOLED_KEYS = ("seed", "trials", *EXECUTION)  # Runs that differ only in these are pooled.
# A key whose default depends on others counts as varying only if it tells apart settings that those do not.
_DEPENDS_ON = {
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
_LINEAR_MODELS = ("svm", "logreg", "linreg")
POLICIES = (
    *("rs", "rr", "pf", "ns", "one_shot", "multi_round", "best_channel", "age"),
    *("power_of_choice", "update_norm", "importance", "fastest", "oort"),
)
"""The built-in policies, in the order of tables, legends and colours."""
_SORTED_FIRST = (*POLICIES, "threshold")


@dataclass(frozen=True)
class Group:
    """The trials of one setting, pooled from all the runs that have it.

    Attributes:
        settings: The dotted config, with ``source`` for the data.
        metric: The metric that suits the model.
        trials: The seed and number of each trial.
        rounds: The evaluated rounds.
        values: Each column of the metrics, with shape (trials, rounds). A trial that ended early keeps its last row.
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
        """Whether a network was warmed up, and then only its last layer trained in the dual, on another objective."""
        is_dual = "algorithm.warmup" in self.settings and bool(np.isfinite(self.values["duality_gap"]).any())
        return is_dual and self.settings["model"] not in _LINEAR_MODELS

    def values_for_target(self, metric: str) -> np.ndarray:
        """The values to compare with a target. A dual head's warm-up has another objective, which is NaN here."""
        if metric == "objective" and self.has_dual_head:
            return np.where(np.isnan(self.values["duality_gap"]), np.nan, self.values[metric])
        return self.values[metric]

    def spent(self, unit: str) -> np.ndarray:
        """The rounds or a cost up to each evaluation, with shape (trials, rounds). NaN where it is not recorded."""
        shape = (len(self.trials), len(self.rounds))
        return np.broadcast_to(self.values.get(unit, np.nan), shape)

    def trials_with(self, metric: str) -> "Group":
        """The group without the trials that were run by a release which did not record ``metric``."""
        if metric not in CLASS_COLUMNS or metric not in self.values:
            return self
        kept = np.flatnonzero(np.isfinite(self.values[metric][:, -1]))
        values = {name: column[kept] for name, column in self.values.items()}
        return replace(self, trials=[self.trials[position] for position in kept], values=values)


def lower_is_better(metric: str, start: float, goal: float) -> bool:
    """Whether a lower ``metric`` is better. For a plug-in's metric, it is if ``goal`` is below ``start``."""
    return metric in _LOWER_IS_BETTER or (metric not in _HIGHER_IS_BETTER and goal < start)


def settings_id(settings: dict[str, Any], keys: Sequence[str]) -> str:
    """A string that is equal for settings that agree in ``keys``."""
    return json.dumps([settings.get(key) for key in keys], sort_keys=True)


def sort_key(value: Any) -> tuple[int, float, str]:
    """A sort key for the values of any setting: built-in policies and ``threshold``, then numbers, then the rest."""
    if isinstance(value, int | float):
        return (1, value, "")
    if value in _SORTED_FIRST:
        return (0, _SORTED_FIRST.index(value), "")
    return (2, 0, str(value))


def pool(results: Sequence[Result], notes: list[str]) -> list[Group]:
    """Pool the runs that differ only in seed into groups. What is left out is appended to ``notes``."""
    usable = []
    for result in results:
        if result.status == "diverged" or not result.metrics["round"].any():
            reasons = {"diverged": "diverged", "complete": "met its stop at round 0, and played no round"}
            reason = reasons.get(result.status, "has no metrics yet")
            notes.append(f"Left out: {result.folder or 'a run'} {reason}.")
        else:
            usable.append(result)
    checksums: dict[tuple[str, str], set[str]] = {}
    for result in usable:
        for key, (name, checksum) in _inputs(result).items():
            checksums.setdefault((key, name), set()).add(checksum)
    pools: dict[str, tuple[dict[str, Any], list[Result]]] = {}
    for result in usable:
        settings = _settings_to_compare(result, checksums)
        _, members = pools.setdefault(json.dumps(settings, sort_keys=True), (settings, []))
        members.append(result)
    return [_group(settings, members, notes) for settings, members in pools.values()]


def _settings_to_compare(result: Result, checksums: dict[tuple[str, str], set[str]]) -> dict[str, Any]:
    """A run's dotted config without the pooled keys, and with the names of its inputs and its plug-ins' checksums.

    Args:
        checksums: Those that the runs have for each input's key and name. A name with several gets its checksum added.
    """
    settings = {key: value for key, value in flat(with_defaults(result.config)).items() if key not in _POOLED_KEYS}
    for key, (name, checksum) in _inputs(result).items():
        is_ambiguous = len(checksums[key, name]) > 1
        settings[key] = f"{name} #{checksum[-8:]}" if is_ambiguous else name
    return settings | {f"{group}.code": f"#{checksum}" for group, checksum in result.summary["code_checksums"].items()}


def _inputs(result: Result) -> dict[str, tuple[str, str]]:
    """The name and the checksum of the data, and of any trace of the channel or of the UEs' availability."""
    data = result.summary["data"]
    inputs = {"source": (data["source"], data["checksum"])}
    if checksum := result.summary["channel_checksum"]:
        inputs["trace"] = (_file_names(result.config["channel"].get("path", "")), checksum)
    if checksum := result.summary.get("availability_checksum"):
        inputs["spells"] = (Path(result.config["availability"].get("path", "")).name, checksum)
    return inputs


def _group(settings: dict[str, Any], results: list[Result], notes: list[str]) -> Group:
    """Pool the trials of ``results`` that have ended, or got as far as the furthest one.

    A trial that two runs both hold counts once.
    """
    last_round = max(result.metrics["round"].max() for result in results)
    rounds = np.append(np.arange(0, last_round, settings["eval_every"]), last_round)
    trials: dict[tuple[int, int], dict[str, np.ndarray]] = {}
    without_costs = []
    for result in results:
        metrics, run_name = result.metrics, str(result.folder or "a run")
        at_last_round = metrics["trial"][metrics["round"] == last_round].tolist()
        ended = sorted({*at_last_round, *result.summary.get("ended_early", ())})
        for trial in ended:
            columns = _columns_of_trial(metrics, trial, rounds)
            seed_and_trial = (result.config["seed"], trial)
            if seed_and_trial not in trials:
                trials[seed_and_trial] = columns
                if not all(np.isfinite(columns.get(cost, np.nan)).all() for cost in COSTS):
                    without_costs.append(run_name)
            note = f"Left out: {run_name} has the settings and seed of another run, but other results."
            agrees = np.allclose(trials[seed_and_trial]["objective"], columns["objective"], rtol=1e-3)
            if not agrees and note not in notes:
                notes.append(note)
        if result.status != "complete":
            notes.append(f"Unfinished: {result.folder} gives {len(ended)} of its trials, up to round {last_round}.")
    values = _stacked(list(trials.values()))
    summary = results[0].summary
    notes += [note for note in _remarks(summary, values["round"][:, -1]) if note not in notes]
    class_counts = [result.summary["data"].get("test_class_counts") for result in results]
    return Group(
        settings=settings,
        metric=summary["metric"],
        trials=list(trials),
        rounds=rounds,
        values=values,
        test_samples=summary["data"]["test_samples"],
        class_counts=next(filter(None, class_counts), None),
        without_costs=without_costs,
        is_finished=any(result.status == "complete" for result in results) or last_round == settings["rounds"],
    )


def _columns_of_trial(metrics: dict[str, np.ndarray], trial: int, rounds: np.ndarray) -> dict[str, np.ndarray]:
    """One trial's metrics at each of ``rounds``. Where it has no row for a round, the one before is repeated."""
    first, end = np.searchsorted(metrics["trial"], [trial, trial + 1])
    latest_rows = np.searchsorted(metrics["round"][first:end], rounds, side="right") - 1
    return {name: column[first:end][latest_rows] for name, column in metrics.items()}


def _stacked(trials: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Each column and ``decoding_rate`` with shape (trials, rounds). They are NaN where a trial lacks the column."""
    names = dict.fromkeys(name for trial in trials for name in trial)
    absent = np.full(len(trials[0]["round"]), np.nan)
    values = {name: np.array([trial.get(name, absent) for trial in trials]) for name in names}
    with np.errstate(invalid="ignore"):
        values["decoding_rate"] = values["decoded"] / values["scheduled"]
    return values


def _remarks(summary: dict[str, Any], last_rounds: np.ndarray) -> Iterator[str]:
    """The notes that keep a reader of a table from misreading this run's row."""
    if np.ptp(last_rounds):
        yield "Trials ended in different rounds. Each counts with its last row from then on."
    link = summary.get("link", {})
    if link.get("no_finite_mean"):
        yield f"Mean seconds and joules mislead, as {link['no_finite_mean']}. Quote the medians in summary.csv."
    if "sum_error" in summary["final"]:
        yield "Over the air, decoded and fairness count a faint UE in full. Judge such a run by the metric sum_error."


def with_metric(groups: Sequence[Group], metric: str, notes: list[str]) -> list[Group]:
    """The groups and trials that have ``metric``. What is left out is appended to ``notes``."""
    recorded = [group.trials_with(metric) for group in groups]
    lacking = sum(len(old.trials) - len(new.trials) for old, new in zip(groups, recorded, strict=True))
    if lacking:
        notes.append(f"Left out: {lacking} trials ended before {metric} was recorded.")
    having = [group for group in recorded if np.isfinite(group.values.get(metric, np.nan)).any()]
    if not having:
        known = (name for group in groups for name, values in group.values.items() if np.isfinite(values).any())
        raise unknown("metric of these runs", metric, [name for name in known if name not in ("trial", "round")])
    if len(having) < len(groups):
        notes.append(f"Left out: {len(groups) - len(having)} settings have no {metric}.")
    return having


def missing_costs(groups: Sequence[Group]) -> str:
    """A message on which runs have no costs, and how to fill them in. It is empty if all have them."""
    runs = list(dict.fromkeys(run for group in groups for run in group.without_costs))
    if not runs:
        return ""
    return (
        f"No seconds, joules or bits are recorded in {', '.join(runs)}. Release 0.1.0 did not count them. "
        "Resuming fills them in: python -m fedwireless.train resume=FOLDER"
    )


def varying_keys(groups: Sequence[Group], also: Iterable[str] = ()) -> list[str]:
    """The keys that tell ``groups`` apart, and those of ``also`` that they have."""

    def count_distinct(keys: Sequence[str]) -> int:
        return len({settings_id(group.settings, keys) for group in groups})

    names = dict.fromkeys(["name", *GROUPS, *(key for group in groups for key in group.settings)])
    keys = []
    for key in names:
        depends_on = _DEPENDS_ON.get(key, ())
        # An option depends on its group's choice. But other classes are another task, which must always show.
        if "." in key and key != "data.classes":
            owner = key.partition(".")[0]
            depends_on = (owner, "model") if owner in ("algorithm", "data") else (owner,)
        if count_distinct([*depends_on, key]) > count_distinct(depends_on) or key in also:
            keys.append(key)
    return keys


def _file_names(paths: list[str] | str) -> str:
    return ", ".join(Path(path).name for path in (paths if isinstance(paths, list) else [paths]))
