"""The keys by which the user says how to read a trace of SINR, or a table of spells."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

from fedwireless.core.options import option

TimeUnit = Literal["ns", "us", "ms", "s", "min", "h", "d"]

_EXACT_NAMES = "Keep apart names that differ only in their spaces or in invisible characters."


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
    gaps: Literal["hold", "extend", "outage", "error"] = option(
        "hold",
        "For a round without a UE's report: hold its last one, extend that to the file's ends too, count an outage, or "
        "error.",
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
    time_unit: TimeUnit | None = option(None, "The unit of times that are numbers; null goes by the column, or is s.")
    connected: int | str | None = option(
        None, "A column that is 0, false or empty in the rows without a measurement, or none if all rows have one."
    )
    connected_as: list[str] | str | None = option(
        None, "The words or numbers in the column channel.connected that mean a link, such as [LTE,5G]."
    )
    missing: list[float] | float | None = option(None, "Further numbers that stand for no value, such as 0.")
    outages: Literal["outage", "hold"] = option(
        "outage", "For a report without a value: count an outage, or hold the UE's last value."
    )
    offset_db: float | None = option(
        None, "Added to every value, in dB: for gains, the transmit power over the noise.", at_least=-1000, at_most=1000
    )
    clock: Literal["shared", "separate"] | None = option(
        None, "Whether several files share one clock, or each starts in round 0; null is shared if any overlap."
    )
    ue_per_cell: bool | None = option(
        None, "Whether one identifier in two cells is two UEs; null is yes for an RNTI, and else no."
    )
    keep_ue_0: bool = option(False, "Take an RNTI or IMSI of 0 as a UE, and not as one that is not yet attached.")
    exact_names: bool = option(False, _EXACT_NAMES)


@dataclass
class SpellKeys:
    """The keys of ``availability=trace``. The first four keep their order, as programs may pass them by position."""

    path: str | None = option(None, "A table with a row for each spell, and the columns ue, start and end.")
    encoding: str | None = option(None, "Text encoding, such as cp1252; null detects it.")
    delimiter: str | None = option(None, "Column separator; null detects it.")
    decimal: str | None = option(None, "Decimal mark; null detects it.")
    _: KW_ONLY
    ue: int | str | None = option(None, "The column of UEs, by name or by position from 1; null is the one called ue.")
    start_column: int | str | None = option(None, "The column of the spells' starts; null is the one called start.")
    end_column: int | str | None = option(None, "The column of the spells' ends; null is the one called end.")
    time_unit: TimeUnit | None = option(None, "The unit of times that are numbers; null goes by the column, or is s.")
    origin: float | str | None = option(
        None, "The file's time at the trial's start: a number, a date, or first; null is 0, or the first date."
    )
    day_first: bool | None = option(None, "Whether 01/02/2024 is in February; null goes by the dates.")
    first_ue: int | None = option(
        None,
        "The file's number for UE 0; null is 0, but exactly K numbers are the K UEs in order.",
        at_least=0,
        at_most=10**7,
    )
    exact_names: bool = option(False, _EXACT_NAMES)
    max_gb: float = option(4.0, "Most memory that reading the file may take, in GB.", above=0)
