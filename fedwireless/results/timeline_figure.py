"""``timeline.png``: what some UEs did in the first rounds, and their batteries."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from fedwireless.results import style
from fedwireless.simulation.timeline import Activity

_MOST_UES, _BAR = 12, 0.6
_LOOKS = {  # The label, the colour and the height of each bar, in the order of drawing.
    Activity.IS_AWAY: ("away", "#DDDDDD", 1.0),
    Activity.WAITS: ("waits", "#555555", 0.1),
    Activity.RECEIVES: ("receives", "#56B4E9", _BAR),
    Activity.COMPUTES: ("computes", "#E69F00", _BAR),
    Activity.SENDS: ("sends", "#009E73", _BAR),
    Activity.IS_LOST: ("sends, and is lost", "#882255", _BAR),
}


def draw_timeline(timeline: Mapping[str, np.ndarray], title: str, stem: Path) -> None:
    """``timeline`` has the arrays of ``timeline.npz``."""
    spans, (ends, steps), charges = timeline["spans"], timeline["rounds"].T, timeline["charges"]
    ues, has_batteries = _busiest(spans, charges.shape[1]), np.isfinite(charges).any()
    height = 3.6 + 1.3 * has_batteries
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
    uploads = np.isin(spans[:, 1], (Activity.SENDS, Activity.IS_LOST))
    counts = np.bincount(spans[uploads, 0].astype(int), minlength=num_ues)
    shuffled = np.random.default_rng(0).permutation(num_ues)  # Or round robin would show the UEs of one round.
    return np.sort(shuffled[np.argsort(-counts[shuffled], kind="stable")[:_MOST_UES]])


def _waits_for_a_turn(spans: np.ndarray, ues: np.ndarray, end: float) -> np.ndarray:
    """From the end of each job's receiving or computing to its upload."""
    waits = []
    for ue in ues:
        own = spans[spans[:, 0] == ue]
        uploads = own[np.isin(own[:, 1], (Activity.SENDS, Activity.IS_LOST)), 2]
        for done in own[np.isin(own[:, 1], (Activity.RECEIVES, Activity.COMPUTES)), 3]:
            waits.append((ue, Activity.WAITS, done, uploads[uploads >= done * (1 - 1e-9)].min(initial=max(end, done))))
    return np.reshape(waits, (-1, 4))


def _draw_bars(axes: Axes, spans: np.ndarray, ues: np.ndarray) -> None:
    for activity, (label, colour, height) in _LOOKS.items():
        own = spans[(spans[:, 1] == activity) & np.isin(spans[:, 0], ues)]
        low, (left, right) = np.searchsorted(ues, own[:, 0]) - height / 2, own[:, 2:].T
        corners = np.transpose([(left, low), (right, low), (right, low + height), (left, low + height)], (2, 0, 1))
        edges = "white" if activity in (Activity.SENDS, Activity.IS_LOST) else "none"
        bars = PolyCollection(list(corners), facecolors=colour, edgecolors=edges, linewidths=0.3, label=label)
        axes.add_collection(bars)
    axes.set_yticks(np.arange(len(ues)), map(str, ues))
    axes.grid(False)
