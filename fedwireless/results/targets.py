"""Which settings a metric can be compared between, and the default target that they share."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fedwireless.results.groups import Group, lower_is_better

PROBLEM_KEYS = ("source", "model", "regress", "data.classes")
"""Settings that differ in one of these never share a default target."""

_SHARE_OF_THE_WAY = 0.95
_DATA_KEYS = ("source", "data.classes", "data.test_fraction")
_WARM_UP_KEYS = ("algorithm.warmup", "algorithm.lr", "algorithm.batch_size", "algorithm.steps", "algorithm.epochs")
_ON_TEST_SET = {  # Each metric, with the keys that change its meaning on one test set.
    **dict.fromkeys(("accuracy", "balanced_accuracy", "lowest_recall", "mse", "r2"), ()),
    "test_loss": ("loss",),
    "inertia": ("model.clusters", "data.scale"),
    "purity": ("model.clusters",),
}


class Targets:
    """The metric and the target of each of ``groups``: those that the user gave, or else the defaults."""

    def __init__(self, groups: Sequence[Group], metric: str | None, target: float | None) -> None:
        self._groups, self._metric, self._target = groups, metric, target
        self._defaults: dict[int, float] = {}  # By the group's id().
        self._terms: dict[str, list[dict[str, Any]]] = {}  # For a metric, the target's terms in each group.

    def metric_of(self, group: Group) -> str:
        return self._metric or group.metric

    def target_of(self, group: Group) -> float:
        if self._target is not None:
            return self._target
        if id(group) not in self._defaults:
            metric = self.metric_of(group)
            if metric not in self._terms:
                self._terms[metric] = [_target_terms(peer, metric) for peer in self._groups]
            terms = _target_terms(group, metric)
            peers = [peer for peer, theirs in zip(self._groups, self._terms[metric], strict=True) if theirs == terms]
            target = default_target(peers, metric)
            for peer in peers:
                self._defaults[id(peer)] = target
        return self._defaults[id(group)]

    def remarks(self) -> list[str]:
        """Sentences on why some settings have different default targets for one metric."""
        remarks = []
        for metric in dict.fromkeys(map(self.metric_of, self._groups)):
            terms = [_target_terms(group, metric) for group in self._groups if self.metric_of(group) == metric]
            if self._target is None and (names := differing_terms(terms)):
                remarks.append(f"Settings that differ in {' or '.join(names)} have their own targets for {metric}.")
        return remarks


def _settings_of(group: Group, *keys: str) -> dict[str, Any]:
    """The group's values of ``keys``. A key such as ``model`` brings its options, such as ``model.width``, too."""
    return {key: value for key, value in group.settings.items() if key in keys or key.partition(".")[0] in keys}


def _objective_terms(group: Group) -> dict[str, Any]:
    """The settings that define the objective P(w). Seeds and partitions only draw other samples from the same data."""
    settings = group.settings
    terms = _settings_of(
        group, *_DATA_KEYS, "data.scale", "model", "regress", "xi", "loss", "class_weights", "data.validation_fraction"
    )
    num_ues = settings["K"] * (settings["cells"] if settings["cloud.period"] else 1)
    terms["samples held"] = settings["data.samples_per_ue"] and settings["data.samples_per_ue"] * num_ues
    if settings["xi"]:
        terms |= _settings_of(group, "regulariser")
    if group.has_dual_head:
        terms |= {"dual head": True, **_settings_of(group, *_WARM_UP_KEYS)}
    return terms


def metric_terms(group: Group, metric: str) -> dict[str, Any]:
    """The settings that decide what ``metric`` measures. Groups in which they are equal can be compared."""
    if metric == "objective":
        return _objective_terms(group)
    if metric in _ON_TEST_SET:
        return _settings_of(group, *_DATA_KEYS, *_ON_TEST_SET[metric]) | {"test samples": group.test_samples}
    return {}


def _target_terms(group: Group, metric: str) -> dict[str, Any]:
    """The settings that must be equal for groups to share a default target.

    Any two duality gaps can be compared, but a gap has the scale of its objective, and so has its target.
    """
    terms = _objective_terms(group) if metric == "duality_gap" else metric_terms(group, metric)
    return terms | {key: group.settings.get(key) for key in PROBLEM_KEYS}


def differing_terms(terms_of_groups: Sequence[dict[str, Any]]) -> list[str]:
    """The names whose values are not the same in all groups. If ``model`` is among them, its options are left out."""
    names = dict.fromkeys(name for terms in terms_of_groups for name in terms)
    first = terms_of_groups[0]
    varying = [name for name in names if any(terms.get(name) != first.get(name) for terms in terms_of_groups)]
    return [name for name in varying if "." not in name or name.partition(".")[0] not in varying]


def default_target(peers: Sequence[Group], metric: str) -> float:
    """95% of the way from the start to the best final mean, or NaN if none of ``peers`` improves."""
    starts: dict[int, list[float]] = {}  # The first known value of each curve, by its round.
    ends = []
    for peer in peers:
        curve = peer.values_for_target(metric).mean(axis=0)
        known = np.flatnonzero(np.isfinite(curve))
        if known.size:
            starts.setdefault(peer.rounds[known[0]], []).append(curve[known[0]])
            ends.append(float(curve[known[-1]]))
    if not ends:
        return math.nan
    start = float(np.mean(starts[min(starts)]))  # A curve that begins late is past its start.
    falls = lower_is_better(metric, start, float(np.mean(ends)))
    best = min(ends) if falls else max(ends)
    if math.isclose(best, start, rel_tol=1e-12) or (best < start) != falls:
        return math.nan
    decimals = 2 - math.floor(math.log10(abs(best - start)))  # Three digits of the distance.
    return round(start + _SHARE_OF_THE_WAY * (best - start), decimals)
