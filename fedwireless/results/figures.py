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
from fedwireless.results.groups import in_order
from fedwireless.results.statistics import mean_interval
from fedwireless.results.tables import shown
from fedwireless.results.text import short

_PANELS_ON_A_PAGE = 8
_FRACTIONS = ("accuracy", "balanced_accuracy", "lowest_recall", "decoding_rate", "fairness", "purity")
_LOGARITHMIC = ("duality_gap", "objective", "mse", "beta")
_BOUNDS = {  # The direction of the true value, and the legend's marker and text.
    "at_least": (1, r"$\uparrow$", "at least: not all trials got there"),
    "at_most": (-1, r"$\downarrow$", "at most: lower eval_every"),
}


class Line(NamedTuple):
    """``samples`` holds the trials' values at each ``x``. ``look`` picks the colour and the marker.

    ``kinds`` tells which means are only bounds.
    """

    label: str
    look: str
    x: Sequence[Any] | np.ndarray
    samples: Iterable[np.ndarray]
    kinds: Sequence[str] = ()


class Panel(NamedTuple):
    """With ``targets``, one for each point, the lines give the ``unit`` spent until ``metric`` meets them."""

    title: str
    metric: str
    lines: list[Line]
    targets: Sequence[float] = ()
    unit: str = "rounds"


def is_numeric(values: Iterable[Any]) -> bool:
    return all(isinstance(value, int | float | np.number) and not isinstance(value, bool) for value in values)


def file_name(text: str) -> str:
    return re.sub(r"[^\w.=+-]", "_", text)


def draw(stem: Path, panels: Sequence[Panel], x_key: str, title: str = "") -> list[Path]:
    """Draw ``panels`` on as many pages as they need, and return the PNG files."""
    names = {line.label: line.look for panel in panels for line in panel.lines}
    looks, written = dict(zip(names, style.looks(list(names.values())), strict=True)), []
    for page, first in enumerate(range(0, len(panels), _PANELS_ON_A_PAGE)):
        path, some = f"{stem}_page{page + 1}" if page else stem, panels[first : first + _PANELS_ON_A_PAGE]
        with style.figure(path, len(some)) as axes:
            for number, (panel_axes, panel) in enumerate(zip(axes, some, strict=True)):
                draw_panel(panel_axes, panel, x_key, looks, 56 if len(some) <= 2 else 21)
                if len(some) > 2 and number % 2 and panel_axes.get_ylabel() == axes[number - 1].get_ylabel():
                    panel_axes.set_ylabel("")
            axes[0].figure.suptitle(wrapped(title, 56))
        written.append(Path(f"{path}.png"))
    for page in itertools.count(len(written) + 1):  # Pages left by a larger comparison.
        if not Path(f"{stem}_page{page}.pdf").exists():
            break
        for suffix in ("png", "pdf"):
            Path(f"{stem}_page{page}.{suffix}").unlink(missing_ok=True)
    return written


def wrapped(text: str, width: int) -> str:
    """``text`` on lines of ``width``, broken at its commas where that is enough."""
    glued = ", ".join(part.replace(" ", "\0") if len(part) < width else part for part in text.split(", "))
    return style.literal(textwrap.fill(glued, width, break_on_hyphens=False).replace("\0", " "))


def draw_panel(axes: Axes, panel: Panel, x_key: str, looks: dict[str, dict[str, Any]], width: int = 56) -> None:
    xs = [x for line in panel.lines for x in line.x]
    ticks = [] if is_numeric(xs) else list(dict.fromkeys(shown(x) for x in sorted(xs, key=in_order)))
    means, is_curve = [], x_key in ("round", *COSTS)
    if x_key in COSTS:
        _scale_costs(axes, panel.lines)
    for number, line in enumerate(panel.lines):
        x = np.array([ticks.index(shown(value)) for value in line.x] if ticks else line.x, float)
        mean, low, high = np.array([mean_interval(sample) for sample in line.samples], float).T
        text = wrapped(line.label, 50)
        look: dict[str, Any] = looks[line.label] | {
            "label": f" {text}" if text.startswith("_") else text
        }  # "_" would hide it.
        if x_key == "round":
            every = max(1, len(x) // 6)
            axes.plot(x, mean, markevery=(number * every // len(panel.lines), every), **look)
            axes.fill_between(x, low, high, color=look["color"], alpha=0.2, linewidth=0)
        elif x_key in COSTS:
            marked = _evenly_spaced(axes, x, (number + 0.5) / len(panel.lines))
            axes.plot(x, mean, drawstyle="steps-post", markevery=marked, **look)
            axes.fill_between(x, low, high, step="post", color=look["color"], alpha=0.2, linewidth=0)
        else:
            x += (number - (len(panel.lines) - 1) / 2) * 0.3 / len(panel.lines) if ticks else 0
            look["linestyle"] = "" if ticks else look["linestyle"]
            axes.plot(x, mean, **look)
            axes.vlines(x, low, high, color=look["color"], linewidth=0.7)
            _mark_bounds(axes, x, mean, line.kinds, look)
        # The untrained model is far below the rest, and would squeeze what differs into a sliver.
        is_start = (x == 0) & (is_curve and len(x) > 3 and panel.metric in _FRACTIONS)
        means.append(mean[np.isfinite(mean) & ~is_start])
    for kind, (_, marker, text) in _BOUNDS.items():
        if any(kind in line.kinds for line in panel.lines):
            axes.plot([], [], linestyle="", marker=marker, markersize=6, markeredgewidth=0, color="grey", label=text)
            axes.margins(y=0.15)

    if ticks:
        axes.set_xticks(range(len(ticks)), map(style.literal, ticks), rotation=30 * (len("".join(ticks)) > width // 2))
        axes.set_xlim(-0.5, len(ticks) - 0.5)
    elif not is_curve:
        _scale_setting(axes, x_key, xs)
    _scale_y(axes, panel, np.concatenate(means))
    if panel.targets and panel.unit in COSTS:
        axes.yaxis.set_major_formatter(_short_tick)
    axes.set(xlabel=style.label(x_key), ylabel=_y_label(panel))
    axes.set_title(wrapped(panel.title, width))


def _scale_setting(axes: Axes, key: str, xs: Sequence[float]) -> None:
    if key != "theta" and 0 < 30 * min(xs) <= max(xs):
        axes.set_xscale("log")
        _plain_log_ticks(axes.xaxis, max(xs) / min(xs))
    elif min(xs) == 0 < 30 * (least := min((x for x in xs if x), default=0)) <= max(xs):
        axes.set_xscale("symlog", linthresh=least)


def _scale_costs(axes: Axes, lines: Sequence[Line]) -> None:
    """A logarithmic axis if one line would fill less than a tenth of a linear one. Each line starts at 0."""
    spending = [line.x for line in lines if len(line.x) > 1]
    ends = [x[-1] for x in spending]
    if ends and max(ends) > 10 * min(ends):
        axes.set_xscale("log")
        axes.set_xlim(min(x[1] for x in spending) / 1.5, max(ends) * 1.5)
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    else:
        axes.locator_params(axis="x", nbins=4)
    axes.xaxis.set_major_formatter(_short_tick)


def _short_tick(value: float, _position: float | None) -> str:
    return short(value, digits=6)


def _evenly_spaced(axes: Axes, x: np.ndarray, phase: float) -> list[int]:
    """The points of a cost axis that get a marker: about six, and the last."""
    if len(x) < 2:
        return [0]
    shares = (np.arange(6) + phase) / 6
    wanted = x[1] * (x[-1] / x[1]) ** shares if axes.get_xscale() == "log" else x[-1] * shares
    return sorted({*np.searchsorted(x, wanted).clip(max=len(x) - 1).tolist(), len(x) - 1})


def _mark_bounds(axes: Axes, xs: np.ndarray, means: np.ndarray, kinds: Sequence[str], look: dict[str, Any]) -> None:
    """A hollow marker, with an arrow towards the true value."""
    for x, mean, kind in zip(xs, means, kinds, strict=False):
        if kind in _BOUNDS:
            axes.plot(x, mean, look["marker"], color=look["color"], markerfacecolor="white", zorder=3)
            arrow = {"arrowstyle": "<-", "color": look["color"], "linewidth": 0.7, "shrinkA": 0, "mutation_scale": 6}
            axes.annotate("", (x, mean), (0, 9 * _BOUNDS[kind][0]), textcoords="offset points", arrowprops=arrow)


def _y_label(panel: Panel) -> str:
    if not panel.targets:
        return style.label(panel.metric)
    name, targets = style.literal(panel.metric.replace("_", " ")), {t for t in panel.targets if not np.isnan(t)}
    if len(targets) == 1:
        return f"{panel.unit.capitalize()} to {name} {shown(targets.pop())}"
    return (
        f"{panel.unit.capitalize()} to each point's own\ntarget of {name}"
        if targets
        else f"No target: {name}\nnever improved"
    )


def _plain_log_ticks(axis: Axis, ratio: float) -> None:
    if ratio < 200:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5), numticks=20))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def _scale_y(axes: Axes, panel: Panel, means: np.ndarray) -> None:
    positive = means[means > 0]
    is_wide = positive.size and positive.max() > 10 * positive.min()
    if is_wide and (panel.targets or panel.metric in _LOGARITHMIC):
        axes.set_yscale("log")
        axes.set_ylim(positive.min() / 1.6, positive.max() * 1.6)
        _plain_log_ticks(axes.yaxis, positive.max() / positive.min())
    elif not panel.targets and panel.metric in _FRACTIONS and means.size:
        (low, high), span = axes.get_ylim(), max(np.ptp(means), 0.02)
        axes.set_ylim(max(low, means.min() - span / 4, -0.02), min(high, means.max() + span / 4, 1 + span / 20))
