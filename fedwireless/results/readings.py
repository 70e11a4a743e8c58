"""What ``fedwireless.describe`` shows of a radio log, spells or a table: how it was read, in words and in a figure."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fedwireless.data import File
from fedwireless.data.formats.array_data import NoLabels
from fedwireless.data.labels import looks_continuous
from fedwireless.data.logs.spells import SpellTable
from fedwireless.data.logs.trace import TraceRecording
from fedwireless.results import style

_MOST_ROWS, _MOST_LINES, _MOST_MARKED_ROUNDS = 50, 8, 60
_MOST_NAMED_UES = 20


def trace_report(recording: TraceRecording) -> str:
    """How a radio log was read, each UE's range of SINR and outages, and the keys that replay the log."""
    rounds, num_ues = recording.sinr_db.shape
    rows = []
    for ue, (name, sinr) in enumerate(zip(recording.names[:_MOST_ROWS], recording.sinr_db.T, strict=False)):
        known = sinr[sinr > -np.inf]
        spread = np.quantile(known, [0, 0.5, 1], method="lower") if len(known) else [np.nan] * 3
        rows.append([str(ue), name, *(f"{value:.4g}" for value in spread), f"{rounds - len(known):,}"])
    head = ["UE", "In the file", "Lowest dB", "Median", "Highest", "Outages"]
    keys = f"To replay it, add to your keys: channel=trace K={num_ues} N={min(num_ues, 10)} rounds={rounds}"
    return "\n\n".join([recording.description, _aligned_table(head, rows, num_ues), *recording.warnings, keys])


def draw_trace(recording: TraceRecording, stem: Path) -> None:
    """Draw each UE's SINR over time: as a line, or as a row of colours if there are many UEs."""
    sinr = np.where(np.isfinite(recording.sinr_db), recording.sinr_db, np.nan)
    rounds, num_ues = sinr.shape
    step = recording.round_seconds or 1
    with style.figure(stem, size=(style.PAGE_INCHES, 3.2), formats=["png"]) as (axes,):
        if num_ues <= _MOST_LINES:
            for ue, look in enumerate(style.looks(range(num_ues))):
                label = style.literal(f"UE {ue}: {recording.names[ue][:40]}")
                if rounds > _MOST_MARKED_ROUNDS:
                    look |= {"marker": ".", "markersize": 1}
                axes.plot(step * np.arange(rounds), sinr[:, ue], label=label, drawstyle="steps-post", **look)
            axes.set_ylabel("SINR (dB)")
        else:
            extent = (0, step * rounds, num_ues - 0.5, -0.5)
            image = axes.imshow(sinr.T, aspect="auto", interpolation="nearest", extent=extent)
            axes.figure.colorbar(image, label="SINR (dB)")
            axes.set_ylabel("UE")
            axes.grid(False)
        axes.set(xlabel="Time (s)" if recording.round_seconds else "Round", title="A gap is an outage")


def spells_report(table: SpellTable) -> str:
    """How a table of spells was read, when each UE comes and goes, and the keys that replay the table."""
    num_ues = table.fewest_ues()
    run_ues = table.run_ues(num_ues)
    rows = []
    for index, name in enumerate(table.names[:_MOST_ROWS]):
        starts, ends = table.starts[table.ues == index], table.ends[table.ues == index]
        rows.append([str(run_ues[index]), name, f"{len(starts):,}", f"{starts.min():g}", f"{ends.max():g}"])
    head = ["UE", "In the file", "Spells", "First start (s)", "Last end (s)"]
    keys = f"To replay it, add to your keys: availability=trace K={num_ues} N={min(num_ues, 10)}"
    return "\n\n".join([table.description(num_ues), _aligned_table(head, rows, len(table.names)), keys])


def draw_spells(table: SpellTable, stem: Path) -> None:
    """Draw each spell as a bar over time, in a row for its UE. One that never ends runs to the right edge."""
    run_ues = table.run_ues(table.fewest_ues())
    num_rows = run_ues.max() + 1
    latest = max(table.starts.max(), table.ends.max(initial=0, where=np.isfinite(table.ends)))
    edge = 1.05 * latest if latest > 0 else 1
    bar_points = float(np.clip(110 / num_rows, 0.2, 14))
    with style.figure(stem, size=(style.PAGE_INCHES, 3.2), formats=["png"]) as (axes,):
        axes.hlines(
            run_ues[table.ues], table.starts, np.minimum(table.ends, edge), linewidth=bar_points, capstyle="butt"
        )
        if num_rows <= _MOST_NAMED_UES:
            labels = [style.literal(f"{ue}: {name[:30]}") for ue, name in zip(run_ues, table.names, strict=True)]
            axes.set_yticks(run_ues, labels)
        axes.set(xlim=(0, edge), ylim=(num_rows - 0.5, -0.5))
        axes.set(xlabel="Time (s)", ylabel="UE", title="A bar is a spell in which the UE is available")


def table_report(source: File) -> str:
    """How a data file was read: its size, the role of each column, and its classes or the range of its labels."""
    try:
        contents = source.read("class")
    except NoLabels:
        contents = source.read("none")
    train, test = contents.train, contents.test
    size = f"{len(train):,} samples of {' × '.join(f'{side:,}' for side in train.x.shape[1:])} features"
    if test:
        size += f", and {len(test):,} to test on"
    if train.owners is not None:
        size += f", from {len(np.unique(train.owners)):,} owners"
    parts = [f"Table {Path(source.path or '').name}: {size}."]
    if contents.roles:
        rows = [[str(number), *role] for number, role in enumerate(contents.roles, 1)]
        shown = [row for number, row in enumerate(rows) if number < _MOST_ROWS or "feature" not in row[2]]
        parts.append(_aligned_table(["", "Column", "Role"], shown, len(rows)))
    if train.labels is not None and looks_continuous(train.labels) and train.labels.dtype.kind != "U":
        low, high = train.labels.min(), train.labels.max()
        parts.append(f"The labels are values from {low:.6g} to {high:.6g}, for model=linreg or regress=true.")
    elif train.labels is not None:
        classes, counts = np.unique(train.labels, return_counts=True)
        rows = [[str(name), f"{count:,}"] for name, count in zip(classes, counts, strict=True)]
        parts.append(_aligned_table([f"{len(rows):,} classes", "Samples"], rows[:_MOST_ROWS], len(rows)))
    else:
        parts.append("It has no labels; data.label names them.")
    if contents.notes:
        parts.append("\n".join(contents.notes))
    return "\n\n".join(parts)


def _aligned_table(head: Sequence[str], rows: Sequence[Sequence[str]], total: int) -> str:
    """``rows`` in aligned columns, with a last line on how many of the ``total`` are left out."""
    widths = [max(map(len, column)) for column in zip(head, *rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in (head, *rows)]
    if total > len(rows):
        lines.append(f"... and {total - len(rows):,} more")
    return "\n".join(lines)
