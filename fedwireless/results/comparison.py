"""Runs side by side: their tables and figures."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fedwireless.core.errors import ConfigError, StorageError
from fedwireless.core.options import unknown
from fedwireless.core.quoting import shell_path
from fedwireless.devices.ledger import COSTS
from fedwireless.results import figures, tables, text
from fedwireless.results.crossings import UNITS, crossing
from fedwireless.results.groups import Group, missing_costs, pool, varying_keys, with_metric
from fedwireless.results.panels import PanelLayout, sorted_groups
from fedwireless.results.runs import Runs, collect
from fedwireless.results.targets import Targets

if TYPE_CHECKING:
    import pandas as pd

_MOST_POINTS = 1000
_MOST_LINES_TO_PAIR = 20  # In the report that ends a sweep.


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
        sources: Run folders, folders with runs below them, results, or lists of results.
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


def compare_jobs(folders: Sequence[Path], swept: Sequence[str]) -> "Comparison":
    """Make the comparison that ends a sweep. In a panel of many lines, it pairs each line only with the first.

    The number of all pairs grows with the square of the jobs, and they would soon take longer than the jobs did.
    """
    comparison = compare(*folders, show=swept)
    comparison._most_lines_to_pair = _MOST_LINES_TO_PAIR
    panels = PanelLayout(comparison.keys, None).panels(comparison._groups, comparison._targets.metric_of)
    if any(len(lines) > _MOST_LINES_TO_PAIR for _, lines in panels):
        comparison.notes.append(
            f"A panel of more than {_MOST_LINES_TO_PAIR} lines has only the differences from its first. For all pairs, "
            f"run: python -m fedwireless.plot {' '.join(map(shell_path, folders))}"
        )
    return comparison


class Comparison:
    """Runs side by side, as tables and figures. :func:`compare` makes one, and ``print`` shows its tables.

    A setting is all the trials of runs that differ only in seed. Settings that differ in the key ``line`` are the
    lines of one panel, and the other keys that vary make further panels.

    Attributes:
        keys: The config keys that vary.
        notes: The runs that were left out or cut short, and why.
    """

    _most_lines_to_pair: float = np.inf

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
        self.keys, self.notes = keys, notes
        self._metric, self._line, self._unit = metric, line, against
        if (against in COSTS or metric in COSTS) and (fault := missing_costs(groups)):
            raise ConfigError(fault)
        shown_groups = with_metric(groups, metric, notes) if metric else groups
        self._groups = sorted_groups(shown_groups, keys)
        self._targets = Targets(self._groups, metric, target)
        if line and line not in groups[0].settings and line not in self.keys:
            raise unknown("key for the lines", line, self.keys)
        for group in self._groups:
            self._note_missing_values(group)

    def _note_missing_values(self, group: Group) -> None:
        """Say so if the final mean of ``group`` leaves out trials in which the metric has no value."""
        metric = self._targets.metric_of(group)
        is_known = np.isfinite(group.values[metric][:, -1]) if metric in group.values else np.zeros(0, bool)
        if is_known.any() and not is_known.all():
            settings = [f"{key}={tables.format_setting(group.settings.get(key))}" for key in self.keys]
            where = f" with {', '.join(settings)}" if settings else ""
            count = f"{np.count_nonzero(~is_known)} of {len(is_known)} trials{where}"
            self.notes.append(f"Left out of the final mean: {count}, in which {metric} has no finite value.")

    def table(self) -> "pd.DataFrame":
        """A frame of each setting's final metric, rounds and costs to target, decoding rate and fairness."""
        import pandas as pd

        return pd.DataFrame(self._summary_rows())

    def differences(self) -> "pd.DataFrame":
        """A frame of the paired differences in the values of :meth:`table`, for each two lines of a panel."""
        import pandas as pd

        rows, _ = self._difference_rows()
        return pd.DataFrame(rows)

    def __str__(self) -> str:
        rows = self._summary_rows()
        differences, panel_keys = self._difference_rows()
        parts = [text.format_rows(rows, self.keys)]
        if differences:
            parts += ["", "Paired differences, the first minus the second:", text.format_rows(differences, panel_keys)]
        remarks = filter(None, [*self._targets.remarks(), missing_costs(self._groups)])
        return "\n".join([*parts, "", *text.legend(rows, differences), *remarks, *self.notes])

    def draw_curves(self, stem: str | os.PathLike[str]) -> list[Path]:
        """Draw the metric against the round or the chosen cost, as ``stem``.png and .pdf. Returns the PNG files."""
        layout = PanelLayout(self.keys, self._line)
        panels = []
        for title, labelled_groups in layout.panels(self._groups, self._targets.metric_of):
            metric = self._metric_of_panel(labelled_groups)
            lines = []
            for label, group in labelled_groups:
                axis, values = on_common_axis(group, metric, self._unit)
                lines.append(figures.Line(label, layout.look_of(group), axis, values))
            panels.append(figures.Panel(title, metric, lines))
        return figures.draw(Path(stem), panels, self._unit, self._title())

    def draw_against(self, stem: str | os.PathLike[str], key: str, rounds_to_target: bool = False) -> list[Path]:
        """Draw the final metric against the swept ``key``, as ``stem``.png and .pdf. Returns the PNG files.

        Args:
            rounds_to_target: Whether to draw the rounds, or the chosen cost, to the target in place of the metric.
        """
        if key in UNITS:
            raise ConfigError(f"'{key}' is not a setting. Use --against {key}, or compare(..., against='{key}').")
        if key not in self.keys:
            raise ConfigError(f"'{key}' does not vary in these runs. These keys do: {', '.join(self.keys) or 'none'}.")
        layout = PanelLayout(self.keys, self._line, x_key=key)
        panels = []
        for title, labelled_groups in layout.panels(self._groups, self._targets.metric_of):
            metric = self._metric_of_panel(labelled_groups)
            groups_by_label: dict[str, list[Group]] = {}
            for label, group in labelled_groups:
                groups_by_label.setdefault(label, []).append(group)
            lines = []
            for label, groups in groups_by_label.items():
                xs = [group.settings.get(key) for group in groups]
                if rounds_to_target:
                    spent = [crossing(group, metric, self._targets.target_of(group), self._unit) for group in groups]
                    samples, kinds = [bounds.quoted for bounds in spent], [bounds.kind for bounds in spent]
                else:
                    samples, kinds = [group.values[metric][:, -1] for group in groups], []
                lines.append(figures.Line(label, layout.look_of(groups[0]), xs, samples, kinds))
            targets = [self._targets.target_of(group) for _, group in labelled_groups] if rounds_to_target else []
            panels.append(figures.Panel(title, metric, lines, targets, UNITS[self._unit]))
        return figures.draw(Path(stem), panels, key, self._title())

    def write(self, folder: str | os.PathLike[str], against: Sequence[str] | None = None) -> list[Path]:
        """Write the tables and figures into ``folder``. Returns the PNG and CSV files.

        Args:
            against: The swept keys to draw against. By default, the numeric ones that take three or more values.
        """
        folder = Path(folder)
        suffix = f"_{figures.file_name(self._metric)}" if self._metric else ""
        if against is None:
            values = {key: [group.settings.get(key) for group in self._groups] for key in self.keys}
            against = [key for key in self.keys if figures.is_numeric(values[key]) and len(set(values[key])) > 2]
        written = []
        for key in against:
            ending = f"{suffix}_vs_{figures.file_name(key)}"
            written += self.draw_against(folder / f"final{ending}", key)
            written += self.draw_against(folder / f"{UNITS[self._unit]}{ending}", key, rounds_to_target=True)
        axis = f"_vs_{self._unit}" if self._unit in COSTS else ""
        written = self.draw_curves(folder / f"curves{suffix}{axis}") + written
        differences, _ = self._difference_rows()
        for name, rows in (("summary", self._summary_rows()), ("differences", differences)):
            if rows:
                path = folder / f"{name}{suffix}.csv"
                tables.write_csv(path, rows)
                written.append(path)
        return written

    def _title(self) -> str:
        """The name that all the runs share, if they do."""
        if "name" in self.keys:
            return ""
        return self._groups[0].settings["name"] or ""

    def _metric_of_panel(self, labelled_groups: Sequence[tuple[str, Group]]) -> str:
        _, first_group = labelled_groups[0]
        return self._targets.metric_of(first_group)

    def _summary_rows(self) -> list[tables.Row]:
        rows = []
        for _, labelled_groups in PanelLayout(self.keys, self._line).panels(self._groups, self._targets.metric_of):
            for _, group in labelled_groups:
                row = tables.summary_row(group, self._targets.metric_of(group), self._targets.target_of(group))
                rows.append(_settings(group, self.keys) | row)
        return rows

    def _difference_rows(self) -> tuple[list[tables.Row], list[str]]:
        """The paired differences within each panel, and the keys that tell the panels apart."""
        layout = PanelLayout(self.keys, self._line)
        rows = []
        for _, labelled_groups in layout.panels(self._groups, self._targets.metric_of):
            _, first_group = labelled_groups[0]
            metric = self._metric_of_panel(labelled_groups)
            has_many_lines = len(labelled_groups) > self._most_lines_to_pair
            for row in tables.difference_rows(labelled_groups, metric, self._targets.target_of, has_many_lines):
                rows.append(_settings(first_group, layout.panel_keys) | row)
        return rows, layout.panel_keys


def _settings(group: Group, keys: Sequence[str]) -> dict[str, Any]:
    return {key: group.settings.get(key) for key in keys}


def on_common_axis(group: Group, metric: str, unit: str) -> tuple[np.ndarray, np.ndarray]:
    """An axis of rounds, seconds, joules or bits for all trials, and ``metric`` on it with shape (points, trials).

    At each point a trial gives the last evaluation that it has paid for. The axis stops where the first trial ends.
    """
    values = group.values[metric]
    if unit == "round":
        return group.rounds, values.T
    spent = group.spent(unit)
    end = spent[:, -1].min()
    axis = _thinned(np.unique(spent[spent <= end]))
    curves = []
    for trial_values, trial_costs in zip(values, spent, strict=True):
        last_paid_for = np.searchsorted(trial_costs, axis, side="right") - 1
        curves.append(trial_values[last_paid_for])
    return axis, np.transpose(curves)


def _thinned(axis: np.ndarray) -> np.ndarray:
    """Both ends of a long axis, and enough points between them for a linear or a logarithmic scale."""
    if len(axis) <= _MOST_POINTS:
        return axis
    linear = np.linspace(1, len(axis), _MOST_POINTS // 2)
    logarithmic = np.geomspace(1, len(axis), _MOST_POINTS // 2)
    return axis[np.unique(np.rint([linear, logarithmic]).astype(int)) - 1]
