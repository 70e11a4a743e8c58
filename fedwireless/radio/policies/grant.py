"""The grant, which is a policy's decision for one round, and the checks that it must pass."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from fedwireless.core.errors import PluginError
from fedwireless.core.records import Extended
from fedwireless.radio.cell import Cell

_ROUNDING = 1e-6  # How far rounding errors may take a share, or a sum of shares, above 1.


class _GrantFields(NamedTuple):
    ues: Any
    bandwidth: Any = None
    power: Any = None
    probability: Any = None


class Grant(Extended, _GrantFields):  # type: ignore[misc]
    """The UEs that transmit in a round, and what each may use and must do. :meth:`Policy.select` may return one.

    Each field from ``bandwidth`` to ``extra_joules`` is None, one number for all, or an array of shape (len(ues),).
    The engine trains, sends and bills each upload by its own values. Other parts get the grant after it was checked,
    with an array in each such field that is set. As a tuple, a grant holds only its first four fields.

    Attributes:
        ues: The indices of the UEs that transmit. They are distinct, and at most ``cell.slots``.
        bandwidth: Each UE's share of the whole spectrum W. The shares sum to at most 1. It needs ``uplink=rate``.
        power: The share of its full transmit power at which each UE sends, above 0 and at most 1.
        probability: The chance p_k that each UE had of being picked. The AP then weights the UE's update by
            n_k/(n·p_k), where the UE holds n_k of all n samples.
        speed: The share s of its processor's speed at which each UE computes. That takes 1/s times the seconds and s²
            times the joules.
        steps: The steps of each UE's local SGD, in place of the algorithm's ``steps`` or ``epochs``.
        batch_size: The samples in each of those steps, in place of the algorithm's.
        bits: The bits for each number of the update, from 2 to 32, under ``compression=quantise``.
        fraction: The share of the update's entries that is sent, under ``compression=topk``.
        subchannel: The subchannel of each UE, from 0 to N − 1. As many UEs may share one as the uplink has layers.
            By default the j-th UE uses subchannel j mod N.
        extra_seconds, extra_joules: What each UE spends before it computes, such as on sensing. They count towards
            the deadline, the ledger and the battery.
        normalise: Whether the weights that follow from ``probability`` are scaled to sum to 1 over the decoded UEs.
        controls: A dict for the whole cell, such as the phases of a reflecting surface. The engine only passes it
            on, to ``Channel.respond``, the uplink, and ``on_grant`` of the algorithm and the compression.
    """

    later_fields = (
        *("speed", "normalise", "steps", "batch_size", "bits", "fraction"),
        *("subchannel", "extra_seconds", "extra_joules", "controls"),
    )
    speed: Any = None
    normalise: bool = False
    steps: Any = None
    batch_size: Any = None
    bits: Any = None
    fraction: Any = None
    subchannel: Any = None
    extra_seconds: Any = None
    extra_joules: Any = None
    controls: Any = None

    def __new__(
        cls,
        ues: Any,
        bandwidth: Any = None,
        power: Any = None,
        probability: Any = None,
        speed: Any = None,
        normalise: bool = False,
        steps: Any = None,
        batch_size: Any = None,
        bits: Any = None,
        fraction: Any = None,
        subchannel: Any = None,
        extra_seconds: Any = None,
        extra_joules: Any = None,
        controls: Mapping[str, Any] | None = None,
    ) -> Self:
        grant = tuple.__new__(cls, (ues, bandwidth, power, probability))
        grant.speed = speed
        grant.normalise = normalise
        grant.steps = steps
        grant.batch_size = batch_size
        grant.bits = bits
        grant.fraction = fraction
        grant.subchannel = subchannel
        grant.extra_seconds = extra_seconds
        grant.extra_joules = extra_joules
        grant.controls = controls
        return grant


def grant_of_ues(ues: np.ndarray) -> Grant:
    """The same as ``Grant(ues)``. Most rounds need only this, and it is quicker."""
    return tuple.__new__(Grant, (ues, None, None, None))


class _Range(NamedTuple):
    """The values that a field of a grant may have, and those as words for an error."""

    lowest: float
    highest: float
    is_whole: bool
    words: str


_SHARE = _Range(math.ulp(0), 1 + _ROUNDING, False, "above 0 and at most 1. Leave out a UE that is to have a zero rate")
_COST = _Range(0, 1e300, False, "a finite number, at least 0")
_RANGES = {
    "bandwidth": _SHARE,
    "power": _SHARE,
    "probability": _SHARE,
    "speed": _SHARE,
    "steps": _Range(1, 10**6, True, "a whole number from 1 to 1,000,000. Leave out a UE that is not to train"),
    "batch_size": _Range(1, 10**9, True, "a whole number from 1 to 1,000,000,000"),
    "bits": _Range(2, 32, True, "a whole number from 2 to 32"),
    "fraction": _Range(math.ulp(0), 1, False, "above 0 and at most 1"),
    "subchannel": _Range(0, 10**9, True, "a whole number from 0 to N − 1"),
    "extra_seconds": _COST,
    "extra_joules": _COST,
}

_MAY_BE_A_LIST_OF_ONE = ("bandwidth", "power", "probability", "speed")  # Released policies may give these so.

FIELDS_FOR_EACH_UE = tuple(_RANGES)
"""The fields of a grant that hold a value for each of its UEs."""


class GrantFault(Exception):
    """Says what is wrong with a grant. Its arguments are words that follow "Policy X returned", and the rule."""


def kept_for(grant: Grant, is_kept: np.ndarray) -> Grant:
    """The part of a checked ``grant`` for the UEs at which the mask ``is_kept`` is true."""
    arrays = {name: values for name, values in grant._asdict().items() if isinstance(values, np.ndarray)}
    return grant._replace(**{name: values[is_kept] for name, values in arrays.items()})


def checked_grant(selection: Any, cell: Cell, chooser: str, round: int) -> Grant:
    """Turn a policy's choice into a grant of arrays, or raise a ``PluginError`` that says what is wrong with it.

    Args:
        selection: A :class:`Grant`, or the indices of the UEs alone.
        chooser: The words with which an error begins, such as "Policy X returned".
        round: The number of the round, for an error.
    """
    try:
        if not isinstance(selection, Grant):
            return grant_of_ues(_checked_ues(selection, cell))
        ues = _checked_ues(selection.ues, cell)
        given = {name: getattr(selection, name) for name in _RANGES}
        fields = {name: checked_values(name, values, ues) for name, values in given.items() if values is not None}
        if "subchannel" in fields:
            _check_subchannels(fields["subchannel"], ues, cell)
        if not (selection.controls is None or isinstance(selection.controls, Mapping)):
            kind = type(selection.controls).__name__
            raise GrantFault(f"controls of type {kind}", "controls must be a dict, such as {'phases': phases}.")
        return Grant(ues, **fields, normalise=bool(selection.normalise), controls=selection.controls)
    except GrantFault as fault:
        what, rule = fault.args
        raise PluginError(f"{chooser} {what} in round {round}. {rule}") from None


def checked_values(name: str, given: Any, ues: np.ndarray) -> np.ndarray:
    """Return the field ``name`` of a grant as an array with an entry for each of ``ues``, or raise a GrantFault."""
    values: np.ndarray = np.empty(len(ues))
    try:
        numbers = np.asarray(given)
        if numbers.dtype.kind in "cSU" or numbers.ndim > 1:
            raise TypeError
        if numbers.ndim and len(numbers) != len(ues) and name not in _MAY_BE_A_LIST_OF_ONE:
            raise ValueError
        values[:] = numbers
    except (TypeError, ValueError, OverflowError):
        what = f"a grant of {name} that does not fit its {len(ues)} UEs"
        raise GrantFault(what, "Give one number, or one for each.") from None
    if name == "bandwidth" and values.sum() > 1 + _ROUNDING:
        rule = "bandwidth holds shares of W, not Hz, and they must sum to at most 1."
        raise GrantFault(f"a grant of {values.sum():.6g} times the whole spectrum", rule)

    lowest, highest, is_whole, words = _RANGES[name]
    for ue, value in zip(ues.tolist(), values.tolist(), strict=True):
        if not lowest <= value <= highest or (is_whole and not value.is_integer()):
            raise GrantFault(f"{name}={value:g} for UE {ue}", f"Each {name} must be {words}.")
    return values.astype(np.int64) if is_whole else values


def _check_subchannels(subchannels: np.ndarray, ues: np.ndarray, cell: Cell) -> None:
    is_beyond = (subchannels < 0) | (subchannels >= cell.num_subchannels)
    if is_beyond.any():
        rule = f"Each subchannel must be a whole number from 0 to {cell.num_subchannels - 1}."
        raise GrantFault(f"subchannel={subchannels[is_beyond][0]} for UE {ues[is_beyond][0]}", rule)
    counts = np.bincount(subchannels, minlength=1)
    if counts.max() > cell.layers:
        rule = f"A subchannel carries at most {cell.layers} here. uplink=noma and uplink=mimo have layers for more."
        raise GrantFault(f"subchannel={counts.argmax()} for {counts.max()} UEs", rule)


def _checked_ues(given: Any, cell: Cell) -> np.ndarray:
    try:
        ues = np.asarray(sorted(given) if isinstance(given, set) else given)
        fault = _fault_of_ues(ues, cell.num_ues, cell.slots)
    except ValueError:
        fault = "sequences of unequal lengths"
    if fault:
        raise GrantFault(fault, f"A choice is at most {cell.slots} distinct integers from 0 to {cell.num_ues - 1}.")
    return ues.astype(np.int64)


def _fault_of_ues(ues: np.ndarray, num_ues: int, capacity: int) -> str | None:
    """What is wrong with the chosen ``ues``, in words that follow "Policy X returned". None if they are valid."""
    indices = ues.tolist()  # For a few UEs, Python's min, max and set are quicker than NumPy's.
    if ues.ndim != 1 or (ues.size and ues.dtype.kind not in "iu"):
        return f"an array of {ues.dtype} with shape {ues.shape}"
    if len(ues) > capacity:
        return f"{len(ues)} UEs, which is too many"
    if indices and (min(indices) < 0 or max(indices) >= num_ues):
        return f"UE {ues[(ues < 0) | (ues >= num_ues)][0]}, which is out of range"
    if len(set(indices)) < len(ues):
        return f"a duplicate of UE {np.bincount(ues).argmax()}"
    return None
