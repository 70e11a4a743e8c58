"""The keys by which the user says how to read the files of a trace."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

from fedwireless.core.options import option


@dataclass
class TraceKeys:
    """The keys of ``channel=trace``. The first five keep their order, since released programs pass them by position."""

    path: list[str] | str | None = option(
        None, "A log with a row for each time and UE, or a table of rounds × UEs; or a folder, a pattern or a list."
    )
    repeat: bool = option(False, "Start again from the first round when the file ends.")
    encoding: str | None = option(None, "Text encoding, such as cp1252; null detects it.")
    delimiter: str | None = option(None, "Column separator; null detects it.")
    decimal: str | None = option(None, "Decimal mark; null detects it.")
    time: int | str | None = option(None, "The column of times, by name or by position from 1; null detects it.")
    ue: int | str | None = option(
        None, "The column that names each row's UE, or none for a log of one; null detects it."
    )
    sinr: list[int | str] | int | str | None = option(
        None, "The column of SINR, or a list with one for each UE; null detects it."
    )
    unit: Literal["db", "dB", "linear"] | None = option(None, "db or linear; null goes by the file.")
    round_seconds: float | None = option(
        None, "The time that makes one round; null is the typical gap between a UE's reports.", above=0
    )
    gaps: Literal["hold", "outage", "error"] = option(
        "hold", "For a round without a UE's report: hold its last one, count an outage, or error."
    )
    direction: Literal["ul", "dl", "UL", "DL"] | None = option(None, "ul or dl, for a log of both; null prefers ul.")
    cell_id: int | str | None = option(None, "Keep only the rows of this cell.")
    array: str | None = option(None, "The array in an NPZ or MAT file; null detects it.")
    transpose: bool = option(False, "An array has a row for each UE, and not for each round.")
    max_gb: float = option(4.0, "Most memory that reading the file may take, in GB.", above=0)
    _: KW_ONLY
    run: int | Literal["average"] | None = option(
        None, "Where the time starts again: the run to take, from 1, or average.", at_least=1
    )
    day_first: bool | None = option(None, "Whether 01/02/2024 is in February; null goes by the dates.")
    sheet: int | str | None = option(None, "A workbook's sheet, by name or by position from 1; null is the first.")
