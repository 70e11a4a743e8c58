"""``network.png``: a map of one trial's cells, with each UE's decoded uploads and its final loss and accuracy."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fedwireless.core.errors import StorageError
from fedwireless.core.storage import trial_file
from fedwireless.core.trial_files import read_trial_file
from fedwireless.results import style
from fedwireless.results.breakdown import Table, rows_of_trial
from fedwireless.results.result import Result

_COLOUR_MAPS = {"decoded": "viridis", "loss": "viridis_r", "accuracy": "viridis"}  # Dark is bad in each.
_MOST_CLASSES, _LONGEST_NAME, _MOST_VECTOR_DOTS = 20, 14, 5000


def draw_network(result: Result, trial: int, stem: Path, formats: tuple[str, ...] = ("png", "pdf")) -> None:
    """Draw a map each of the UEs' decoded uploads, losses and accuracies, and a bar for each class's accuracy.

    If the channel does not place the UEs on a map, their values are drawn against their numbers.
    """
    assert result.folder
    path = trial_file(result.folder, trial, "network")
    if path.exists():
        layout, header = read_trial_file(result.folder, trial, "network")
    else:
        layout, header = {}, {"rounds": _last_round(result, trial)}
    ues = rows_of_trial(result.breakdown.ues, trial)
    classes = rows_of_trial(result.breakdown.classes, trial)
    if not (layout or ues):
        raise StorageError(
            f"There is no layout in {path}, and ues.csv has no trial {trial}. Give a run folder and one of its "
            "finished trials, counted from 0."
        )
    ues = ues or {"decoded": layout["times_decoded"]}
    titles = {
        "decoded": f"Uploads decoded in {header['rounds']} rounds",
        "loss": "Final loss on the UE's own samples",
        "accuracy": "Final accuracy on the UE's own samples",
    }
    names = [name for name in titles if name in ues]
    panels = len(names) + 1 if classes else len(names)
    size = (style.PAGE_INCHES if panels > 1 else style.COLUMN_INCHES, 6.2 if panels > 2 else 3.5)
    with style.figure(stem, panels, columns=min(panels, 2), size=size, formats=formats) as axes:
        _fix_margins(axes[0], *size)
        for panel, name in zip(axes, names, strict=False):
            if layout:
                _draw_map(panel, layout, name, ues[name], result.config.get("cells", 1))
            else:
                _draw_by_ue_number(panel, name, ues[name])
            panel.set_title(titles[name])
        if classes:
            _draw_classes(axes[-1], classes)
        title = f"Trial {trial}"
        if "line_of_sight" in layout:
            title += ", ringed UEs in line of sight"
        axes[0].figure.suptitle(title)


def _last_round(result: Result, trial: int) -> int:
    return int(result.metrics["round"][result.metrics["trial"] == trial].max(initial=0))


def _fix_margins(axes: Axes, width: float, height: float) -> None:
    """Give a figure of this size in inches fixed margins. Fitting them would take as long as the drawing."""
    drawing = axes.figure
    assert isinstance(drawing, Figure)
    drawing.set_layout_engine(None)
    drawing.subplots_adjust(0.65 / width, 0.75 / height, 1 - 0.7 / width, 1 - 0.5 / height, wspace=0.65, hspace=0.35)


def _dot_size(count: int) -> float:
    return float(np.clip(700 / count, 0.3, 14))


def _limits(name: str, values: np.ndarray) -> tuple[float, float]:
    """The range of the colour bar, or of the y axis, for the column ``name``."""
    if name == "accuracy":
        return min(values.min(), 0.9), 1.0
    if name == "loss" and values.min() < values.max():
        return values.min(), values.max()
    return 0.0, values.max() or 1.0


def _draw_map(axes: Axes, layout: Table, name: str, values: np.ndarray, cells: int) -> None:
    """Draw the cell borders, the APs, and the UEs of the ``cells`` that train, coloured by ``values``."""
    ues, aps, size = layout["ues"], layout["aps"], _dot_size(len(values))
    if len(aps) == 1:
        reach = 1.05 * np.abs(layout["borders"]).max()
    else:  # Show all the UEs, and the nearest APs around them.
        reach = max((1.25 if cells == 1 else 1.05) * np.abs(ues).max(), 1.1 * np.hypot(*aps[5]))
    axes.add_collection(LineCollection(list(layout["borders"]), colors="0.55", linewidths=0.6))
    dots = axes.scatter(ues[:, 0], ues[:, 1], size, values, cmap=_COLOUR_MAPS[name], linewidths=0)
    dots.set(clim=_limits(name, values), rasterized=len(ues) > _MOST_VECTOR_DOTS)
    if "line_of_sight" in layout:
        in_sight = ues[layout["line_of_sight"]]
        rings = axes.scatter(in_sight[:, 0], in_sight[:, 1], 3.5 * size, facecolors="none", edgecolors="tab:red")
        rings.set(linewidth=0.2 * np.sqrt(size), rasterized=dots.get_rasterized())
    axes.scatter([], [], 14, "0.4", linewidths=0, label="UE")  # For the legend.
    black_aps, label = (aps, "AP") if cells == 1 else (aps[:cells], "AP that trains")
    axes.scatter(black_aps[:, 0], black_aps[:, 1], 16, "black", marker="^", linewidths=0, label=label)
    if cells > 1:
        axes.scatter(aps[cells:, 0], aps[cells:, 1], 12, "0.6", marker="^", linewidths=0, label="Other AP")
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes.locator_params(nbins=4)
    axes.grid(False)
    axes.figure.colorbar(dots, axes.inset_axes((1.04, 0, 0.04, 1)), ticks=MaxNLocator(5, integer=name == "decoded"))


def _draw_by_ue_number(axes: Axes, name: str, values: np.ndarray) -> None:
    low, high = _limits(name, values)
    size, margin = _dot_size(len(values)), (high - low) / 20
    axes.scatter(np.arange(len(values)), values, size, linewidths=0, rasterized=len(values) > _MOST_VECTOR_DOTS)
    axes.set(xlabel="UE", ylim=(low - margin, high + margin))
    axes.locator_params("both" if name == "decoded" else "x", integer=True)


def _draw_classes(axes: Axes, classes: Table) -> None:
    """Draw the accuracy on each class that the test set has as a bar, the worst on top."""
    tested = np.flatnonzero(classes["test_samples"])
    shown = tested[np.argsort(classes["accuracy"][tested], kind="stable")][:_MOST_CLASSES]
    names = [
        name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…" for name in classes["class"][shown]
    ]
    bars = axes.barh(np.arange(len(shown)), classes["accuracy"][shown], 0.7)
    axes.bar_label(bars, fmt="%.2f", padding=2, fontsize=7)
    axes.set_yticks(np.arange(len(shown)), map(style.literal, names))
    which = "each class" if len(shown) == len(tested) else f"the worst {len(shown)} of {len(tested):,} classes"
    axes.set(title=f"Final test accuracy on {which}", xlim=(0, 1.16), xticks=(0, 0.5, 1))
    axes.invert_yaxis()
    axes.grid(False)
