"""Colours, markers, axis labels and the layout of every figure."""

import itertools
import math
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fedwireless.core.storage import atomic_write
from fedwireless.results.groups import POLICIES

COLUMN_INCHES, PAGE_INCHES = 3.5, 7.16  # The widths of a column and of a page in IEEE Transactions.

# Okabe and Ito's palette, with Tol's wine in the place of a yellow that is faint on white.
# Five more follow, which a colour-blind reader may need the markers to tell apart.
_COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#882255", "#000000", "#D55E00"),
    *("#332288", "#999933", "#AA33CC", "#808080", "#8C510A"),
)
_MARKERS = "os^vP<XD*>pdh"
_DASHES = ("-", "--", ":", "-.")
# A slot is a position in _COLOURS and _MARKERS. The built-in policies and algorithms always have the same.
_FIXED_SLOTS = {name: slot for slot, name in enumerate(POLICIES)} | {"cocoa": 6, "cocoa_paper": 5, "fedavg": 4}
_BLACK_SLOT = _COLOURS.index("#000000")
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
    "channel.snr_db": "Mean SNR (dB)",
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
_RC_PARAMS: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.titlesize": 8,
    "legend.fontsize": 7,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "lines.linewidth": 1,
    "lines.markersize": 3.5,
    "axes.grid": True,
    "grid.alpha": 0.3,
    "grid.linewidth": 0.5,
    "axes.linewidth": 0.6,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "text.usetex": False,
    "text.parse_math": True,
    "pdf.fonttype": 42,  # IEEE refuses Type 3 fonts.
}


def label(key: str) -> str:
    """The axis label of a metric or a config key, with its unit."""
    return _LABELS.get(key, literal(key))


def literal(text: str) -> str:
    """``text`` with its dollar signs escaped, so that Matplotlib does not take it for mathematics."""
    return text.replace("$", r"\$")


def looks(names: Sequence[Any]) -> list[dict[str, Any]]:
    """The ``color``, ``marker`` and ``linestyle`` of a line for each of ``names``, as arguments of ``plot``.

    Built-in policies and algorithms have the same colour and marker in every figure. Lines that share a colour
    get different dashes.
    """
    slots = {name: _FIXED_SLOTS[name] for name in names if name in _FIXED_SLOTS}
    free_slots = [slot for slot in range(len(_COLOURS)) if slot not in slots.values()]
    spare_slots = itertools.cycle(free_slots or [_BLACK_SLOT])
    times_used: Counter[int] = Counter()
    arguments = []
    for name in names:
        if name not in slots:
            slots[name] = next(spare_slots)
        slot = slots[name]
        dashes = _DASHES[times_used[slot] % len(_DASHES)]
        times_used[slot] += 1
        arguments.append({"color": _COLOURS[slot], "marker": _MARKERS[slot], "linestyle": dashes})
    return arguments


@contextmanager
def figure(
    stem: str | os.PathLike[str],
    panels: int = 1,
    *,
    columns: int | None = None,
    size: tuple[float, float] | None = None,
    formats: Sequence[str] = ("png", "pdf"),
) -> Iterator[list[Axes]]:
    """Make a figure, and give the ``with`` block a list of its axes to draw on.

    When the block ends, the lines that have a label get one legend, and the figure is saved.

    Args:
        stem: The path of the files, without a suffix.
        panels: The number of axes.
        columns: How many of them stand side by side. By default one, or two for more than two panels.
        size: The width and the height in inches. By default the figure is one IEEE column wide.
        formats: The suffixes of the files to save.
    """
    columns = columns or (1 if panels <= 2 else 2)
    rows = math.ceil(panels / columns)
    row_inches = 2.0 if columns == 1 else 1.6
    with matplotlib.rc_context(_RC_PARAMS):
        drawing = Figure(size or (COLUMN_INCHES, 0.5 + rows * row_inches), layout="constrained")
        axes = [drawing.add_subplot(rows, columns, number + 1) for number in range(panels)]
        yield axes
        _add_legend(drawing, axes)
        dpi = 770 / min(drawing.get_figwidth(), 4.5)
        for suffix in formats:
            # Without its date, a PDF file is the same each time that it is drawn.
            options: dict[str, Any] = {"metadata": {"CreationDate": None}} if suffix == "pdf" else {}
            with atomic_write(Path(f"{stem}.{suffix}")) as file:
                drawing.savefig(file, format=suffix, dpi=dpi, **options)


def _add_legend(drawing: Figure, axes: Sequence[Axes]) -> None:
    """Put one legend below all panels, with each label once, in as many columns as fit."""
    handles_by_label: dict[str, Any] = {}
    for panel in axes:
        handles, labels = panel.get_legend_handles_labels()
        handles_by_label.update(zip(labels, handles, strict=True))
    if handles_by_label:
        entry_characters = max(map(len, handles_by_label)) + 7  # The line's sample and the gap take about 7.
        columns = int(drawing.get_figwidth() * 17 / entry_characters)  # About 17 characters fill an inch.
        drawing.legend(handles_by_label.values(), handles_by_label, loc="outside lower center", ncols=max(1, columns))
