"""Runs side by side: their tables and figures."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fedwireless.core.errors import ConfigError, StorageError
from fedwireless.core.options import unknown
from fedwireless.devices.ledger import COSTS
from fedwireless.results import figures, tables, text
from fedwireless.results.crossings import UNITS, crossing
from fedwireless.results.curves import on_common_axis
from fedwireless.results.groups import Group, missing_costs, pool, varying_keys, with_metric
from fedwireless.results.layout import Layout, ordered
from fedwireless.results.runs import Runs, collect
from fedwireless.results.targets import Goals

if TYPE_CHECKING:
    import pandas as pd


def compare(
    *sources: Runs,
    metric: str | None = None,
    target: float | None = None,
    line: str | None = None,
    show: Iterable[str] = (),
    against: str = "round",
) -> "Comparison":
    """Compare run folders, sweep folders or results. Runs that differ only in seed are pooled.

    Args:
        metric: A column of ``metrics.csv``, or ``decoding_rate``. By default, the one that suits each model.
        target: The value for "rounds to target". By default, 95% of the way from the start to the best final mean
            among the settings in which the metric means the same.
        line: The key that gets a line for each value. By default ``policy``, ``algorithm``, ``uplink`` or any other,
            whichever is the first to vary.
        show: Keys to name in tables and figures even if they do not vary.
        against: What figures measure progress in: ``round``, ``seconds``, ``joules`` or ``bits``.
    """
    if against not in UNITS:
        raise unknown("axis to draw against", against, list(UNITS))
    notes: list[str] = []
    groups = pool(collect(sources, notes), notes)
    if not groups:
        raise StorageError(" ".join(["There is no run to compare.", *notes]))
    return Comparison(groups, notes, varying_keys(groups, list(show)), metric, target, line, against)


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
        against: str = "round",
    ) -> None:
        self.keys, self.notes, self._metric, self._line, self._unit = keys, notes, metric, line, against
        if (against in COSTS or metric in COSTS) and (fault := missing_costs(groups)):
            raise ConfigError(fault)
        self._groups = ordered(with_metric(groups, metric, notes) if metric else groups, keys)
        self._goals = Goals(self._groups, metric, target)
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
        remarks = filter(None, [*self._goals.remarks(), missing_costs(self._groups)])
        return "\n".join([*parts, "", *text.legend(rows, differences), *remarks, *self.notes])

    def draw_curves(self, stem: str | os.PathLike[str]) -> list[Path]:
        """The metric against the round or the chosen cost, as ``stem``.png and .pdf. Returns the PNG files."""
        layout, panels = Layout(self.keys, self._line), []
        for title, lines in layout.panels(self._groups, self._goals.metric_of):
            metric = self._goals.metric_of(lines[0][1])
            drawn = [
                figures.Line(label, layout.look_of(group), *on_common_axis(group, metric, self._unit))
                for label, group in lines
            ]
            panels.append(figures.Panel(title, metric, drawn))
        return figures.draw(Path(stem), panels, self._unit, self._title())

    def draw_against(self, stem: str | os.PathLike[str], key: str, rounds_to_target: bool = False) -> list[Path]:
        """The final metric, or else the rounds or the chosen cost to the target, against the swept ``key``."""
        if key in UNITS:
            raise ConfigError(f"'{key}' is not a setting. Use --against {key}, or compare(..., against='{key}').")
        if key not in self.keys:
            raise ConfigError(f"'{key}' does not vary in these runs. These keys do: {', '.join(self.keys) or 'none'}.")
        layout, panels = Layout(self.keys, self._line, across=key), []
        for title, lines in layout.panels(self._groups, self._goals.metric_of):
            metric, drawn = self._goals.metric_of(lines[0][1]), []
            for label in dict.fromkeys(label for label, _ in lines):
                groups = [group for other, group in lines if other == label]
                xs = [group.settings.get(key) for group in groups]
                line = figures.Line(
                    label, layout.look_of(groups[0]), xs, [group.values[metric][:, -1] for group in groups]
                )
                if rounds_to_target:
                    spent = [crossing(group, metric, self._goals.target_of(group), self._unit) for group in groups]
                    line = line._replace(samples=[own.stated for own in spent], kinds=[own.kind for own in spent])
                drawn.append(line)
            goals = [self._goals.target_of(group) for _, group in lines] if rounds_to_target else []
            panels.append(figures.Panel(title, metric, drawn, goals, UNITS[self._unit]))
        return figures.draw(Path(stem), panels, key, self._title())

    def write(self, folder: str | os.PathLike[str], against: Sequence[str] | None = None) -> list[Path]:
        """Write the tables and figures.

        ``against`` lists swept keys, by default the numeric ones that take three or more values.
        """
        folder, suffix = Path(folder), f"_{figures.file_name(self._metric)}" if self._metric else ""
        if against is None:
            values = {key: [group.settings.get(key) for group in self._groups] for key in self.keys}
            against = [key for key in self.keys if figures.is_numeric(values[key]) and len(set(values[key])) > 2]
        written = []
        for key in against:
            written += self.draw_against(folder / f"final{suffix}_vs_{figures.file_name(key)}", key)
            written += self.draw_against(folder / f"{UNITS[self._unit]}{suffix}_vs_{figures.file_name(key)}", key, True)
        axis = f"_vs_{self._unit}" if self._unit in COSTS else ""
        written = self.draw_curves(folder / f"curves{suffix}{axis}") + written
        for name, rows in (("summary", self._summary_rows()), ("differences", self._difference_rows()[0])):
            if rows:
                tables.write_csv(path := folder / f"{name}{suffix}.csv", rows)
                written.append(path)
        return written

    def _title(self) -> str:
        return "" if "name" in self.keys else self._groups[0].settings["name"] or ""

    def _summary_rows(self) -> list[tables.Row]:
        return [
            _values(group, self.keys)
            | tables.summary_row(group, self._goals.metric_of(group), self._goals.target_of(group))
            for _, lines in Layout(self.keys, self._line).panels(self._groups, self._goals.metric_of)
            for _, group in lines
        ]

    def _difference_rows(self) -> tuple[list[tables.Row], list[str]]:
        layout, rows = Layout(self.keys, self._line), []
        for _, lines in layout.panels(self._groups, self._goals.metric_of):
            group = lines[0][1]
            pairs = tables.difference_rows(lines, self._goals.metric_of(group), self._goals.target_of)
            rows += [_values(group, layout.panel_keys) | row for row in pairs]
        return rows, layout.panel_keys


def _values(group: Group, keys: Sequence[str]) -> dict[str, Any]:
    return {key: group.settings.get(key) for key in keys}
