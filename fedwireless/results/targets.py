"""Which settings a metric can be compared between, and the default target that they share."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fedwireless.results.groups import Group, is_loss

PROBLEM = ("source", "model", "regress", "data.classes")
"""Settings that differ in one of these never share a default target."""

_WAY = 0.95
_DATA = ("source", "data.classes", "data.test_fraction")
_WARM_UP = ("algorithm.warmup", "algorithm.lr", "algorithm.batch_size", "algorithm.steps", "algorithm.epochs")
_ON_TEST_SET = {  # Each metric, with the keys that change its meaning on one test set.
    **dict.fromkeys(("accuracy", "balanced_accuracy", "lowest_recall", "mse", "r2"), ()),
    "test_loss": ("loss",),
    "inertia": ("model.clusters", "data.scale"),
    "purity": ("model.clusters",),
}


class Goals:
    """The metric and the target of each of ``groups``: those that the user gave, or else the defaults."""

    def __init__(self, groups: Sequence[Group], metric: str | None, target: float | None) -> None:
        self._groups, self._metric, self._target = groups, metric, target
        self._defaults: dict[int, float] = {}

    def metric_of(self, group: Group) -> str:
        return self._metric or group.metric

    def target_of(self, group: Group) -> float:
        if self._target is not None:
            return self._target
        if id(group) not in self._defaults:
            metric = self.metric_of(group)
            terms = peerage(group, metric)
            peers = [peer for peer in self._groups if peerage(peer, metric) == terms]
            self._defaults |= dict.fromkeys(map(id, peers), default_target(peers, metric))
        return self._defaults[id(group)]

    def remarks(self) -> list[str]:
        """Why settings have different targets for one metric."""
        remarks = []
        for metric in dict.fromkeys(map(self.metric_of, self._groups)):
            terms = [peerage(group, metric) for group in self._groups if self.metric_of(group) == metric]
            if self._target is None and (apart := differing(terms)):
                remarks.append(f"Settings that differ in {' or '.join(apart)} have their own targets for {metric}.")
        return remarks


def _chosen(group: Group, *keys: str) -> dict[str, Any]:
    """The settings of ``keys``. A group's name brings its options too."""
    return {key: value for key, value in group.settings.items() if key in keys or key.partition(".")[0] in keys}


def _objective(group: Group) -> dict[str, Any]:
    """What defines P(w). Seeds and partitions only draw other samples from the same data."""
    settings = group.settings
    terms = _chosen(
        group, *_DATA, "data.scale", "model", "regress", "xi", "loss", "class_weights", "data.validation_fraction"
    )
    num_ues = settings["K"] * (settings["cells"] if settings["cloud.period"] else 1)
    terms["samples held"] = settings["data.samples_per_ue"] and settings["data.samples_per_ue"] * num_ues
    if settings["xi"]:
        terms |= _chosen(group, "regulariser")
    if group.has_dual_head:
        terms |= {"dual head": True, **_chosen(group, *_WARM_UP)}
    return terms


def meaning(group: Group, metric: str) -> dict[str, Any]:
    """Equal for settings whose values of ``metric`` measure the same thing."""
    if metric == "objective":
        return _objective(group)
    if metric in _ON_TEST_SET:
        return _chosen(group, *_DATA, *_ON_TEST_SET[metric]) | {"test samples": group.test_samples}
    return {}


def peerage(group: Group, metric: str) -> dict[str, Any]:
    """Equal for settings that share a default target. A gap is a tolerance anywhere, but its scale is P(w)'s."""
    terms = _objective(group) if metric == "duality_gap" else meaning(group, metric)
    return terms | {key: group.settings.get(key) for key in PROBLEM}


def differing(terms: Sequence[dict[str, Any]]) -> list[str]:
    """The names in which ``terms`` are not all equal, without the options of a group that is named itself."""
    names = dict.fromkeys(name for own in terms for name in own)
    varying = [name for name in names if any(own.get(name) != terms[0].get(name) for own in terms)]
    return [name for name in varying if "." not in name or name.partition(".")[0] not in varying]


def default_target(peers: Sequence[Group], metric: str) -> float:
    """95% of the way from the start to the best final mean, or NaN if none of ``peers`` improves."""
    starts: dict[int, list[float]] = {}
    ends = []
    for peer in peers:
        curve = peer.judged(metric).mean(axis=0)
        if (known := np.flatnonzero(np.isfinite(curve))).size:
            starts.setdefault(peer.rounds[known[0]], []).append(curve[known[0]])
            ends.append(float(curve[known[-1]]))
    if not ends:
        return math.nan
    start = float(np.mean(starts[min(starts)]))  # A curve that begins late is past its start.
    falls = is_loss(metric, start, float(np.mean(ends)))
    best = min(ends) if falls else max(ends)
    if math.isclose(best, start, rel_tol=1e-12) or (best < start) != falls:
        return math.nan
    decimals = 2 - math.floor(math.log10(abs(best - start)))  # Three digits of the distance.
    return round(start + _WAY * (best - start), decimals)
