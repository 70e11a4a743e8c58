"""Panels of lines, each a mean over trials with its 95% interval."""

import itertools
import re
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from fedwireless.devices.ledger import COSTS
from fedwireless.results import style
from fedwireless.results.groups import sort_key
from fedwireless.results.statistics import mean_interval
from fedwireless.results.tables import format_setting
from fedwireless.results.text import with_si_prefix

_PANELS_ON_A_PAGE = 8
_WIDE_TITLE, _NARROW_TITLE = 56, 21  # Characters on a line, with one and with two columns of panels.
_FRACTION_METRICS = ("accuracy", "balanced_accuracy", "lowest_recall", "decoding_rate", "fairness", "purity")
_LOGARITHMIC_METRICS = ("duality_gap", "objective", "mse", "beta")
_BOUNDS = {  # The direction of the true value, and the legend's marker and text.
    "at_least": (1, r"$\uparrow$", "at least: not all trials got there"),
    "at_most": (-1, r"$\downarrow$", "at most: lower eval_every"),
}


class Line(NamedTuple):
    """One line of a panel.

    Attributes:
        label: Its text in the legend.
        look: The name that picks its colour and marker, as in :func:`fedwireless.style.looks`.
        samples: The trials' values at each ``x``.
        kinds: For each ``x``, whether the mean is an estimate or only a bound.
    """

    label: str
    look: str
    x: Sequence[Any] | np.ndarray
    samples: Iterable[np.ndarray]
    kinds: Sequence[str] = ()


class Panel(NamedTuple):
    """One pair of axes, whose lines show ``metric``.

    With ``targets``, one for each point, they show the ``unit`` that is spent until ``metric`` meets its target.
    """

    title: str
    metric: str
    lines: list[Line]
    targets: Sequence[float] = ()
    unit: str = "rounds"


def is_numeric(values: Iterable[Any]) -> bool:
    """Whether all ``values`` are numbers. True and False do not count."""
    return all(isinstance(value, int | float | np.number) and not isinstance(value, bool) for value in values)


def file_name(text: str) -> str:
    """``text`` with an underscore for each character that is unsafe in a file's name."""
    return re.sub(r"[^\w.=+-]", "_", text)


def draw(stem: Path, panels: Sequence[Panel], x_key: str, title: str = "") -> list[Path]:
    """Draw ``panels`` on as many pages as they need, and return the PNG files."""
    look_names = {line.label: line.look for panel in panels for line in panel.lines}
    looks = dict(zip(look_names, style.looks(list(look_names.values())), strict=True))
    written = []
    for page, first in enumerate(range(0, len(panels), _PANELS_ON_A_PAGE), start=1):
        page_stem = str(stem) if page == 1 else f"{stem}_page{page}"
        _draw_page(page_stem, panels[first : first + _PANELS_ON_A_PAGE], x_key, looks, title)
        written.append(Path(f"{page_stem}.png"))
    for page in itertools.count(len(written) + 1):  # Remove the pages that an earlier, larger comparison left.
        if not Path(f"{stem}_page{page}.pdf").exists():
            break
        for suffix in ("png", "pdf"):
            Path(f"{stem}_page{page}.{suffix}").unlink(missing_ok=True)
    return written


def _draw_page(stem: str, panels: Sequence[Panel], x_key: str, looks: dict[str, dict[str, Any]], title: str) -> None:
    has_two_columns = len(panels) > 2
    with style.figure(stem, len(panels)) as axes:
        for number, (panel_axes, panel) in enumerate(zip(axes, panels, strict=True)):
            draw_panel(panel_axes, panel, x_key, looks, _NARROW_TITLE if has_two_columns else _WIDE_TITLE)
            is_on_the_right = has_two_columns and number % 2 == 1
            if is_on_the_right and panel_axes.get_ylabel() == axes[number - 1].get_ylabel():
                panel_axes.set_ylabel("")
        axes[0].figure.suptitle(wrapped(title, _WIDE_TITLE))


def wrapped(text: str, width: int) -> str:
    """``text`` for Matplotlib, on lines of ``width`` characters. It is broken at its commas where that is enough."""
    # textwrap does not break at a null character, so those stand for the spaces in a part that fits on a line.
    glued = ", ".join(part.replace(" ", "\0") if len(part) < width else part for part in text.split(", "))
    return style.literal(textwrap.fill(glued, width, break_on_hyphens=False).replace("\0", " "))


def draw_panel(
    axes: Axes, panel: Panel, x_key: str, looks: dict[str, dict[str, Any]], width: int = _WIDE_TITLE
) -> None:
    """Draw a panel's lines, and scale and label its axes.

    Args:
        x_key: ``round`` or a cost, for curves with a band; or a config key, for points with error bars.
        looks: The arguments of ``plot`` for each line's label.
        width: The characters on a line of the title.
    """
    xs = [x for line in panel.lines for x in line.x]
    categories = [] if is_numeric(xs) else list(dict.fromkeys(map(format_setting, sorted(xs, key=sort_key))))
    is_curve = x_key in ("round", *COSTS)
    if x_key in COSTS:
        _scale_cost_axis(axes, panel.lines)
    means_in_view = []
    for number, line in enumerate(panel.lines):
        x = np.array([categories.index(format_setting(value)) for value in line.x] if categories else line.x, float)
        mean, low, high = np.array([mean_interval(sample) for sample in line.samples], float).T
        label = wrapped(line.label, 50)
        if label.startswith("_"):  # Matplotlib would leave it out of the legend.
            label = f" {label}"
        look: dict[str, Any] = looks[line.label] | {"label": label}
        # Each line's markers are shifted by its number, so that they do not hide those of the others.
        if x_key == "round":
            every = max(1, len(x) // 6)
            axes.plot(x, mean, markevery=(number * every // len(panel.lines), every), **look)
            axes.fill_between(x, low, high, color=look["color"], alpha=0.2, linewidth=0)
        elif x_key in COSTS:
            marked = _marked_points(axes, x, (number + 0.5) / len(panel.lines))
            axes.plot(x, mean, drawstyle="steps-post", markevery=marked, **look)
            axes.fill_between(x, low, high, step="post", color=look["color"], alpha=0.2, linewidth=0)
        else:
            if categories:
                x += (number - (len(panel.lines) - 1) / 2) * 0.3 / len(panel.lines)
                look["linestyle"] = ""
            axes.plot(x, mean, **look)
            axes.vlines(x, low, high, color=look["color"], linewidth=0.7)
            _mark_bounds(axes, x, mean, line.kinds, look)
        is_in_view = np.isfinite(mean)
        if is_curve and len(x) > 3 and panel.metric in _FRACTION_METRICS:
            is_in_view &= x != 0  # The untrained model is far below the rest, and would squeeze them into a sliver.
        means_in_view.append(mean[is_in_view])
    _add_bounds_to_legend(axes, panel.lines)

    if categories:
        rotation = 30 if len("".join(categories)) > width // 2 else 0
        axes.set_xticks(range(len(categories)), map(style.literal, categories), rotation=rotation)
        axes.set_xlim(-0.5, len(categories) - 0.5)
    elif not is_curve:
        _scale_setting_axis(axes, x_key, xs)
    _scale_y_axis(axes, panel, np.concatenate(means_in_view))
    if panel.targets and panel.unit in COSTS:
        axes.yaxis.set_major_formatter(_short_tick)
    axes.set(xlabel=style.label(x_key), ylabel=_y_label(panel))
    axes.set_title(wrapped(panel.title, width))


def _add_bounds_to_legend(axes: Axes, lines: Sequence[Line]) -> None:
    """Explain the arrows that ``lines`` have, and leave room for them."""
    for kind, (_, marker, text) in _BOUNDS.items():
        if any(kind in line.kinds for line in lines):
            axes.plot([], [], linestyle="", marker=marker, markersize=6, markeredgewidth=0, color="grey", label=text)
            axes.margins(y=0.15)


def _scale_setting_axis(axes: Axes, key: str, xs: Sequence[float]) -> None:
    """Make the x axis logarithmic if the values span a factor of 30. If 0 is among them, it is linear near 0."""
    if key != "theta" and 0 < 30 * min(xs) <= max(xs):  # theta is in dB already.
        axes.set_xscale("log")
        _plain_log_ticks(axes.xaxis, max(xs) / min(xs))
    elif min(xs) == 0:
        least_positive = min((x for x in xs if x), default=0)
        if 0 < 30 * least_positive <= max(xs):
            axes.set_xscale("symlog", linthresh=least_positive)


def _scale_cost_axis(axes: Axes, lines: Sequence[Line]) -> None:
    """Make the x axis logarithmic if one line would fill less than a tenth of a linear one. Each line starts at 0."""
    costs = [line.x for line in lines if len(line.x) > 1]
    ends = [x[-1] for x in costs]
    if ends and max(ends) > 10 * min(ends):
        axes.set_xscale("log")
        axes.set_xlim(min(x[1] for x in costs) / 1.5, max(ends) * 1.5)
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    else:
        axes.locator_params(axis="x", nbins=4)
    axes.xaxis.set_major_formatter(_short_tick)


def _short_tick(value: float, _position: float | None) -> str:
    return with_si_prefix(value, digits=6)


def _marked_points(axes: Axes, x: np.ndarray, phase: float) -> list[int]:
    """The points of a cost axis that get a marker: about six that are evenly spaced, and the last.

    ``phase``, from 0 to 1, shifts them by that share of their spacing.
    """
    if len(x) < 2:
        return [0]
    shares = (np.arange(6) + phase) / 6
    wanted = x[1] * (x[-1] / x[1]) ** shares if axes.get_xscale() == "log" else x[-1] * shares
    last = len(x) - 1
    nearest = np.searchsorted(x, wanted).clip(max=last)
    return sorted({*nearest.tolist(), last})


def _mark_bounds(axes: Axes, xs: np.ndarray, means: np.ndarray, kinds: Sequence[str], look: dict[str, Any]) -> None:
    """Give each mean that is only a bound a hollow marker, with an arrow towards the true value."""
    for x, mean, kind in zip(xs, means, kinds, strict=False):
        if kind in _BOUNDS:
            direction, _, _ = _BOUNDS[kind]
            axes.plot(x, mean, look["marker"], color=look["color"], markerfacecolor="white", zorder=3)
            arrow = {"arrowstyle": "<-", "color": look["color"], "linewidth": 0.7, "shrinkA": 0, "mutation_scale": 6}
            axes.annotate("", (x, mean), (0, 9 * direction), textcoords="offset points", arrowprops=arrow)


def _y_label(panel: Panel) -> str:
    if not panel.targets:
        return style.label(panel.metric)
    name = style.literal(panel.metric.replace("_", " "))
    targets = {target for target in panel.targets if not np.isnan(target)}
    if not targets:
        return f"No target: {name}\nnever improved"
    if len(targets) == 1:
        return f"{panel.unit.capitalize()} to {name} {format_setting(targets.pop())}"
    return f"{panel.unit.capitalize()} to each point's own\ntarget of {name}"


def _plain_log_ticks(axis: Axis, ratio: float) -> None:
    """Label a logarithmic axis with plain numbers. ``ratio`` is its largest value over its least."""
    if ratio < 200:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5), numticks=20))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def _scale_y_axis(axes: Axes, panel: Panel, means: np.ndarray) -> None:
    """Make the y axis logarithmic for costs and errors that span a factor of 10, or zoom in on fractions."""
    positive = means[means > 0]
    is_wide = positive.size and positive.max() > 10 * positive.min()
    if is_wide and (panel.targets or panel.metric in _LOGARITHMIC_METRICS):
        axes.set_yscale("log")
        axes.set_ylim(positive.min() / 1.6, positive.max() * 1.6)
        _plain_log_ticks(axes.yaxis, positive.max() / positive.min())
    elif not panel.targets and panel.metric in _FRACTION_METRICS and means.size:
        low, high = axes.get_ylim()
        span = max(np.ptp(means), 0.02)
        axes.set_ylim(max(low, means.min() - span / 4, -0.02), min(high, means.max() + span / 4, 1 + span / 20))
