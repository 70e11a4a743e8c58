"""``timeline.png``: what some UEs did in the first rounds, and their batteries."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from fedwireless.results import style
from fedwireless.simulation.timeline import Activity

_MOST_UES, _BAR_HEIGHT = 12, 0.6
_UPLOADING = (Activity.SENDS, Activity.IS_LOST)
_PREPARING = (Activity.RECEIVES, Activity.COMPUTES)
_LOOKS = {  # The label, the colour and the height of each bar, in the order of drawing.
    Activity.IS_AWAY: ("away", "#DDDDDD", 1.0),
    Activity.WAITS: ("waits", "#555555", 0.1),
    Activity.RECEIVES: ("receives", "#56B4E9", _BAR_HEIGHT),
    Activity.COMPUTES: ("computes", "#E69F00", _BAR_HEIGHT),
    Activity.SENDS: ("sends", "#009E73", _BAR_HEIGHT),
    Activity.IS_LOST: ("sends, and is lost", "#882255", _BAR_HEIGHT),
}


def draw_timeline(timeline: Mapping[str, np.ndarray], title: str, stem: Path) -> None:
    """Draw a bar for each activity of the busiest UEs, and below that their batteries, if they have any.

    Args:
        timeline: The arrays of ``timeline.npz``. A row of its ``spans`` is a UE, an activity, a start and an end.
    """
    spans, charges = timeline["spans"], timeline["charges"]
    ends, steps = timeline["rounds"].T  # When each round ends, and whether the AP then steps.
    ues = _busiest(spans, num_ues=charges.shape[1])
    has_batteries = np.isfinite(charges).any()
    height = 3.6
    if has_batteries:
        height += 1.3
    with style.figure(stem, 1, size=(style.PAGE_INCHES, height), formats=["png"]) as (axes,):
        drawing = axes.figure
        assert isinstance(drawing, Figure)
        drawing.set_layout_engine(None)  # Fitting the margins would take as long as the drawing.
        axes.set_position((0.08, 1 - 2.85 / height, 0.9, 2.4 / height))
        _draw_bars(axes, np.vstack([spans, _waits_for_a_turn(spans, ues, ends[-1])]), ues)
        axes.vlines(ends, -0.5, len(ues) - 0.5, "0.6", linewidth=0.4, zorder=0.5)
        axes.plot(ends[steps > 0], np.full(int(steps.sum()), -0.75), "kv", clip_on=False, label="the AP steps")
        axes.set(xlim=(0, 1.005 * ends[-1] or 1), ylim=(len(ues) - 0.5, -0.5), ylabel="UE")
        drawing.suptitle(f"{title}\nThe {len(ues)} busiest UEs in the first {len(ends)} rounds of trial 0")
        if has_batteries:
            axes.tick_params(labelbottom=False)
            axes = drawing.add_axes((0.08, 0.75 / height, 0.9, 1.15 / height), sharex=axes)
            axes.plot([0, *ends], charges[:, ues], color="#0072B2", alpha=0.6, linewidth=0.8)
            axes.axhline(0, color="black", linewidth=0.5)
            axes.set_ylabel("Their charge (J)")
        axes.set_xlabel("Time (s), with a line at the end of each round")


def _busiest(spans: np.ndarray, num_ues: int) -> np.ndarray:
    """The UEs with the most uploads, in ascending order."""
    span_ues, activities, _, _ = spans.T
    counts = np.bincount(span_ues[np.isin(activities, _UPLOADING)].astype(int), minlength=num_ues)
    # Ties are broken at random, or round robin would show only the UEs of one round.
    shuffled = np.random.default_rng(0).permutation(num_ues)
    busiest_first = shuffled[np.argsort(-counts[shuffled], kind="stable")]
    return np.sort(busiest_first[:_MOST_UES])


def _waits_for_a_turn(spans: np.ndarray, ues: np.ndarray, end: float) -> np.ndarray:
    """Spans in which ``ues`` wait: from the end of receiving or computing to the next upload, or else to ``end``."""
    waits = []
    for ue in ues:
        _, activities, starts, ends = spans[spans[:, 0] == ue].T
        upload_starts = starts[np.isin(activities, _UPLOADING)]
        for ready in ends[np.isin(activities, _PREPARING)]:
            later_uploads = upload_starts[upload_starts >= ready * (1 - 1e-9)]  # Allow for rounding.
            waits.append((ue, Activity.WAITS, ready, later_uploads.min(initial=max(end, ready))))
    return np.reshape(waits, (-1, 4))


def _draw_bars(axes: Axes, spans: np.ndarray, ues: np.ndarray) -> None:
    """Draw the spans of each of ``ues`` as a row of bars."""
    for activity, (label, colour, height) in _LOOKS.items():
        is_shown = (spans[:, 1] == activity) & np.isin(spans[:, 0], ues)
        span_ues, _, left, right = spans[is_shown].T
        low = np.searchsorted(ues, span_ues) - height / 2
        corners = np.transpose([(left, low), (right, low), (right, low + height), (left, low + height)], (2, 0, 1))
        edges = "white" if activity in _UPLOADING else "none"
        bars = PolyCollection(list(corners), facecolors=colour, edgecolors=edges, linewidths=0.3, label=label)
        axes.add_collection(bars)
    axes.set_yticks(np.arange(len(ues)), map(str, ues))
    axes.grid(False)
