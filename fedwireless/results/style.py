"""Colours, markers, axis labels and the layout of every figure."""

import itertools
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fedwireless.core.storage import atomic_write
from fedwireless.results.groups import POLICIES

COLUMN_INCHES, PAGE_INCHES = 3.5, 7.16  # IEEE Transactions.

# Okabe and Ito's palette, with Tol's wine in the place of a yellow that is faint on white.
# Five more follow, which a colour-blind reader may need the markers to tell apart.
_COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#882255", "#000000", "#D55E00"),
    *("#332288", "#999933", "#AA33CC", "#808080", "#8C510A"),
)
_MARKERS = "os^vP<XD*>pdh"
_DASHES = ("-", "--", ":", "-.")
_FIXED = {name: slot for slot, name in enumerate(POLICIES)} | {"cocoa": 6, "cocoa_paper": 5, "fedavg": 4}
_LABELS = {
    "round": "Communication round",
    "seconds": "Time (s)",
    "joules": "Energy of all UEs (J)",
    "bits": "Data sent by all UEs (bit)",
    "cells": "Cells that train",
    "cloud.period": "Rounds between the cloud's averages",
    "channel.csi_error": "Error of the channel estimates ε",
    "uplink.beam_antennas": "Antennas of the AP",
    "theta": "SINR threshold θ (dB)",
    "K": "UEs in a cell, K",
    "N": "Subchannels, N",
    "N_ref": "Reference subchannels, N_ref",
    "alpha": "Path loss exponent α",
    "density": "AP density λ (per m²)",
    "noise": "Noise over transmit power (linear)",
    "xi": "Regularisation ξ",
    "channel.shadowing_db": "Shadowing deviation (dB)",
    "channel.max_power_db": "Power cap (dB)",
    "channel.reference_distance": "Reference distance (m)",
    "compression.bits": "Bits for each number",
    "accuracy": "Test accuracy (fraction)",
    "balanced_accuracy": "Balanced test accuracy",
    "lowest_recall": "Lowest recall of a class",
    "objective": "Training objective P(w)",
    "duality_gap": "Duality gap P(w) − D(a)",
    "eta": "Step η",
    "staleness": "Mean staleness (steps of the AP)",
    "beta": "Local error level β",
    "scheduled": "Uploads scheduled (count)",
    "decoded": "Uploads decoded (count)",
    "sum_error": "Relative squared error of the sum",
    "decoding_rate": "Uploads decoded (fraction)",
    "fairness": "Jain's fairness index",
    "test_loss": "Test loss",
    "validation_loss": "Validation loss",
    "validation_accuracy": "Validation accuracy (fraction)",
    "mse": "Test mean squared error",
    "r2": "Test R²",
    "inertia": "Test inertia (per sample)",
    "purity": "Test purity (fraction)",
}
_SETTINGS: dict[Any, Any] = {
    **{"font.size": 8, "axes.titlesize": 8, "figure.titlesize": 8, "legend.fontsize": 7},
    **{"xtick.labelsize": 7, "ytick.labelsize": 7, "lines.linewidth": 1, "lines.markersize": 3.5},
    **{"axes.grid": True, "grid.alpha": 0.3, "grid.linewidth": 0.5, "axes.linewidth": 0.6},
    **{"legend.frameon": False, "legend.columnspacing": 1.2, "text.usetex": False, "text.parse_math": True},
    "pdf.fonttype": 42,  # IEEE refuses Type 3 fonts.
}


def label(key: str) -> str:
    """The axis label of a metric or a config key, with its unit."""
    return _LABELS.get(key, literal(key))


def literal(text: str) -> str:
    """``text`` such that Matplotlib does not take it for mathematics."""
    return text.replace("$", r"\$")


def looks(names: Sequence[Any]) -> list[dict[str, Any]]:
    """Arguments of ``plot`` for each line. Built-in policies and algorithms keep their colour and marker."""
    taken = {_FIXED[name] for name in names if name in _FIXED}
    spare = itertools.cycle([slot for slot in range(len(_COLOURS)) if slot not in taken] or [6])
    others = dict(zip(dict.fromkeys(name for name in names if name not in _FIXED), spare, strict=False))
    slots = [(_FIXED | others)[name] for name in names]
    return [
        {"color": _COLOURS[slot], "marker": _MARKERS[slot], "linestyle": _DASHES[slots[:line].count(slot) % 4]}
        for line, slot in enumerate(slots)
    ]


@contextmanager
def figure(
    stem: str | os.PathLike[str],
    panels: int = 1,
    *,
    columns: int | None = None,
    size: tuple[float, float] | None = None,
    formats: Sequence[str] = ("png", "pdf"),
) -> Iterator[list[Axes]]:
    """Axes to draw on. Afterwards, labelled lines get one legend, and ``stem`` is saved in each format.

    By default the figure is one IEEE column wide; ``size`` is in inches.
    """
    columns = columns or (1 if panels <= 2 else 2)
    rows = math.ceil(panels / columns)
    with matplotlib.rc_context(_SETTINGS):
        drawing = Figure(size or (COLUMN_INCHES, 0.5 + rows * (2.0 if columns == 1 else 1.6)), layout="constrained")
        axes = [drawing.add_subplot(rows, columns, number + 1) for number in range(panels)]
        yield axes
        entries = {
            text: handle for panel in axes for handle, text in zip(*panel.get_legend_handles_labels(), strict=True)
        }
        if entries:
            fitting = int(drawing.get_figwidth() * 17 / (max(map(len, entries)) + 7))
            drawing.legend(entries.values(), entries, loc="outside lower center", ncols=max(1, fitting))
        for suffix in formats:
            with atomic_write(Path(f"{stem}.{suffix}")) as file:
                details: dict[str, Any] = {"metadata": {"CreationDate": None}} if suffix == "pdf" else {}
                drawing.savefig(file, format=suffix, dpi=770 / min(drawing.get_figwidth(), 4.5), **details)
