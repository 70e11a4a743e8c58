"""Runs side by side: which are lines, which are panels, and their tables and figures."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fedwireless.core.errors import ConfigError, StorageError
from fedwireless.core.options import unknown
from fedwireless.results import figures, tables, targets, text
from fedwireless.results.crossings import crossing
from fedwireless.results.groups import Group, identity, in_order, missing_costs, pool, varying_keys
from fedwireless.results.runs import Runs, collect

if TYPE_CHECKING:
    import pandas as pd


def compare(
    *sources: Runs,
    metric: str | None = None,
    target: float | None = None,
    line: str | None = None,
    show: Iterable[str] = (),
) -> "Comparison":
    """Compare run folders, sweep folders or results. Runs that differ only in seed are pooled.

    Args:
        metric: A column of ``metrics.csv``, or ``decoding_rate``. By default, the one that suits each model.
        target: The value for "rounds to target". By default, 95% of the way from the start to the best final mean
            among the settings in which the metric means the same.
        line: The key that gets a line for each value. By default ``policy``, else ``algorithm``, else any that varies.
        show: Keys to name in tables and figures even if they do not vary.
    """
    notes: list[str] = []
    groups = pool(collect(sources, notes), notes)
    if not groups:
        raise StorageError(" ".join(["There is no run to compare.", *notes]))
    return Comparison(groups, notes, varying_keys(groups, list(show)), metric, target, line)


class Comparison:
    """What :func:`compare` returns.

    Attributes:
        keys: The config keys that vary.
        notes: The runs that were left out or cut short, and why.
    """

    def __init__(
        self,
        groups: list[Group],
        notes: list[str],
        keys: list[str],
        metric: str | None,
        target: float | None,
        line: str | None,
    ) -> None:
        self.notes, self._metric, self._target, self._line = notes, metric, target, line
        self._defaults: dict[int, float] = {}
        if metric:
            recorded = [group.recording(metric) for group in groups]
            lacking = sum(len(old.trials) - len(new.trials) for old, new in zip(groups, recorded, strict=True))
            notes += [f"Left out: {lacking} trials ended before {metric} was recorded."] * bool(lacking)
            having = [group for group in recorded if np.isfinite(group.values.get(metric, np.nan)).any()]
            if not having:
                known = (name for group in groups for name, values in group.values.items() if np.isfinite(values).any())
                raise unknown(
                    "metric of these runs", metric, [name for name in known if name not in ("trial", "round")]
                )
            notes += [f"Left out: {len(groups) - len(having)} settings have no {metric}."] * (len(having) < len(groups))
        self.keys = keys
        self._groups = sorted(
            having if metric else groups, key=lambda group: [in_order(group.settings.get(key)) for key in self.keys]
        )
        if line and line not in groups[0].settings and line not in self.keys:
            raise unknown("key for the lines", line, self.keys)

    def table(self) -> "pd.DataFrame":
        """A row for each setting: the final metric, rounds and costs to target, decoding rate and fairness."""
        import pandas as pd

        return pd.DataFrame(self._summary_rows())

    def differences(self) -> "pd.DataFrame":
        """The same figures as paired differences, for each two lines of a panel."""
        import pandas as pd

        return pd.DataFrame(self._difference_rows()[0])

    def __str__(self) -> str:
        rows, (differences, keys) = self._summary_rows(), self._difference_rows()
        parts = [text.as_text(rows, self.keys)]
        if differences:
            parts += ["", "Paired differences, the first minus the second:", text.as_text(differences, keys)]
        remarks = []
        for metric in dict.fromkeys(row["metric"] for row in rows):
            terms = [targets.peerage(group, metric) for group in self._groups if self._metric_of(group) == metric]
            if self._target is None and (apart := targets.differing(terms)):
                remarks.append(f"Settings that differ in {' or '.join(apart)} have their own targets for {metric}.")
        remarks += filter(None, [missing_costs(self._groups)])
        return "\n".join([*parts, "", *text.legend(rows, differences), *remarks, *self.notes])

    def draw_curves(self, stem: str | os.PathLike[str]) -> list[Path]:
        """The metric against the round, as ``stem``.png and .pdf. Returns the PNG files."""
        panels = [
            figures.Panel(
                title,
                self._metric_of(lines[0][1]),
                [
                    figures.Line(label, self._look_of(group), group.rounds, group.values[self._metric_of(group)].T)
                    for label, group in lines
                ],
            )
            for title, lines in self._panels()
        ]
        return figures.draw(Path(stem), panels, "round", self._title())

    def draw_against(self, stem: str | os.PathLike[str], key: str, rounds_to_target: bool = False) -> list[Path]:
        """The final metric, or the rounds to the target, against the swept ``key``."""
        if key not in self.keys:
            raise ConfigError(f"'{key}' does not vary in these runs. These keys do: {', '.join(self.keys) or 'none'}.")
        panels = []
        for title, lines in self._panels(across=key):
            metric, drawn = self._metric_of(lines[0][1]), []
            for label in dict.fromkeys(label for label, _ in lines):
                groups = [group for other, group in lines if other == label]
                xs = [group.settings.get(key) for group in groups]
                line = figures.Line(
                    label, self._look_of(groups[0], key), xs, [group.values[metric][:, -1] for group in groups]
                )
                if rounds_to_target:
                    rounds = [crossing(group, metric, self._target_of(group)) for group in groups]
                    line = line._replace(samples=[own.stated for own in rounds], kinds=[own.kind for own in rounds])
                drawn.append(line)
            goals = [self._target_of(group) for _, group in lines] if rounds_to_target else []
            panels.append(figures.Panel(title, metric, drawn, goals))
        return figures.draw(Path(stem), panels, key, self._title())

    def write(self, folder: str | os.PathLike[str], against: Sequence[str] | None = None) -> list[Path]:
        """Write the tables and figures. ``against`` defaults to the numeric keys that take three or more values."""
        folder, suffix = Path(folder), f"_{figures.file_name(self._metric)}" if self._metric else ""
        if against is None:
            values = {key: [group.settings.get(key) for group in self._groups] for key in self.keys}
            against = [key for key in self.keys if figures.is_numeric(values[key]) and len(set(values[key])) > 2]
        written = []
        for key in against:
            written += self.draw_against(folder / f"final{suffix}_vs_{figures.file_name(key)}", key)
            written += self.draw_against(folder / f"rounds{suffix}_vs_{figures.file_name(key)}", key, True)
        written = self.draw_curves(folder / f"curves{suffix}") + written
        for name, rows in (("summary", self._summary_rows()), ("differences", self._difference_rows()[0])):
            if rows:
                tables.write_csv(path := folder / f"{name}{suffix}.csv", rows)
                written.append(path)
        return written

    def _metric_of(self, group: Group) -> str:
        return self._metric or group.metric

    def _target_of(self, group: Group) -> float:
        if self._target is not None:
            return self._target
        if id(group) not in self._defaults:
            metric = self._metric_of(group)
            terms = targets.peerage(group, metric)
            peers = [peer for peer in self._groups if targets.peerage(peer, metric) == terms]
            self._defaults |= dict.fromkeys(map(id, peers), targets.default_target(peers, metric))
        return self._defaults[id(group)]

    def _line_keys(self, across: str | None) -> list[str]:
        keys = [key for key in self.keys if key not in (across, "name")]
        owners = [key.partition(".")[0] for key in keys]
        chosen = self._line or next((key for key in ("policy", "algorithm") if key in owners), None)
        if chosen is None and "name" not in self.keys:
            chosen = next((key for key in keys if key not in targets.PROBLEM), None)
        named = ["name"] if "name" in self.keys and across != "name" else []
        return named + [key for key, owner in zip(keys, owners, strict=True) if chosen in (key, owner)]

    def _panel_keys(self, across: str | None) -> list[str]:
        return [key for key in self.keys if key not in (across, *self._line_keys(across))]

    def _panels(self, across: str | None = None) -> list[tuple[str, list[tuple[str, Group]]]]:
        """Each panel's title, and its groups with their labels."""
        line_keys, panel_keys = self._line_keys(across), self._panel_keys(across)
        panels: dict[str, list[tuple[str, Group]]] = {}
        for group in sorted(self._groups, key=lambda group: [in_order(group.settings.get(key)) for key in panel_keys]):
            lines = panels.setdefault(identity(group.settings, panel_keys) + self._metric_of(group), [])
            lines.append((_caption(group, line_keys or ["policy"] * (across != "policy")), group))
        return [(_caption(lines[0][1], panel_keys), lines) for lines in panels.values()]

    def _look_of(self, group: Group, across: str | None = None) -> str:
        """The name that picks a line's colour: its policy or algorithm where lines differ in those."""
        keys = self._line_keys(across) or ["policy"] * (across != "policy")
        return next((group.settings[key] for key in keys if key in ("policy", "algorithm")), _caption(group, keys))

    def _title(self) -> str:
        return "" if "name" in self.keys else self._groups[0].settings["name"] or ""

    def _summary_rows(self) -> list[tables.Row]:
        return [
            _values(group, self.keys) | tables.summary_row(group, self._metric_of(group), self._target_of(group))
            for _, lines in self._panels()
            for _, group in lines
        ]

    def _difference_rows(self) -> tuple[list[tables.Row], list[str]]:
        keys, rows = self._panel_keys(None), []
        for _, lines in self._panels():
            group = lines[0][1]
            pairs = tables.difference_rows(lines, self._metric_of(group), self._target_of)
            rows += [_values(group, keys) | row for row in pairs]
        return rows, keys


def _values(group: Group, keys: Sequence[str]) -> dict[str, Any]:
    return {key: group.settings.get(key) for key in keys}


def _caption(group: Group, keys: Sequence[str]) -> str:
    parts = []
    for key in keys:
        if key in group.settings and not (key == "name" and group.settings[key] is None):
            value = tables.shown(group.settings[key])
            is_plain = key in ("name", "source", "trace", "policy", "algorithm", "model", "partition")
            parts.append(value if is_plain else f"θ = {value} dB" if key == "theta" else f"{key} = {value}")
    return ", ".join(parts)
