"""The grant, which is a policy's decision for one round, and the checks that it must pass."""

from typing import Any, NamedTuple, Self

import numpy as np

from fedwireless.core.errors import PluginError
from fedwireless.core.records import Extended

_ROUNDING = 1e-6  # How far rounding errors may take a share, or a sum of shares, above 1.


class _GrantFields(NamedTuple):
    ues: Any
    bandwidth: Any = None
    power: Any = None
    probability: Any = None


class Grant(Extended, _GrantFields):  # type: ignore[misc]
    """The UEs that transmit in a round, with the resources that each may use. :meth:`Policy.select` may return one.

    Each of ``bandwidth``, ``power``, ``probability`` and ``speed`` is None, one number for all, or an array of shape
    (len(ues),). Its values are above 0 and at most 1. As a tuple, a grant holds only its first four fields.

    Attributes:
        ues: The indices of the UEs that transmit. They are distinct, and at most ``cell.slots``.
        bandwidth: Each UE's share of the whole spectrum W. The shares sum to at most 1. It needs ``uplink=rate``.
        power: The share of its full transmit power at which each UE sends.
        probability: The chance p_k that each UE had of being picked. The AP then weights the UE's update by
            n_k/(n·p_k), where the UE holds n_k of all n samples.
        speed: The share s of its processor's speed at which each UE computes. That takes 1/s times the seconds and s²
            times the joules.
        normalise: Whether the weights that follow from ``probability`` are scaled to sum to 1 over the decoded UEs.
    """

    later_fields = ("speed", "normalise")
    speed: Any
    normalise: bool

    def __new__(
        cls,
        ues: Any,
        bandwidth: Any = None,
        power: Any = None,
        probability: Any = None,
        speed: Any = None,
        normalise: bool = False,
    ) -> Self:
        grant = tuple.__new__(cls, (ues, bandwidth, power, probability))
        grant.speed = speed
        grant.normalise = normalise
        return grant


def kept_for(grant: Grant, is_kept: np.ndarray) -> Grant:
    """The part of a checked ``grant`` for the UEs at which the mask ``is_kept`` is true."""
    arrays = {name: values for name, values in grant._asdict().items() if isinstance(values, np.ndarray)}
    return grant._replace(**{name: values[is_kept] for name, values in arrays.items()})


def checked_grant(selection: Any, num_ues: int, capacity: int, chooser: str, round: int) -> Grant:
    """Turn a policy's choice into a grant of arrays, or raise a ``PluginError`` that says what is wrong with it.

    Args:
        selection: A :class:`Grant`, or the indices of the UEs alone.
        num_ues: K.
        capacity: The most UEs that may be chosen.
        chooser: The words with which an error begins, such as "Policy X returned".
        round: The number of the round, for an error.
    """

    def error(fault: str, rule: str) -> PluginError:
        return PluginError(f"{chooser} {fault} in round {round}. {rule}")

    grant = selection if isinstance(selection, Grant) else Grant(selection)
    try:
        ues = np.asarray(sorted(grant.ues) if isinstance(grant.ues, set) else grant.ues)
        fault = _fault_of_ues(ues, num_ues, capacity)
    except ValueError:
        fault = "sequences of unequal lengths"
    if fault:
        raise error(fault, f"A choice is at most {capacity} distinct integers from 0 to {num_ues - 1}.")
    if grant is not selection:  # Only the UEs were given, so there are no shares to check.
        return Grant(ues.astype(np.int64))

    shares = {}
    for name in ("bandwidth", "power", "probability", "speed"):
        given = getattr(grant, name)
        if given is None:
            continue
        try:
            values = np.broadcast_to(np.asarray(given, float), ues.shape).copy()
        except (TypeError, ValueError):
            raise error(f"a {name} that does not fit its {len(ues)} UEs", "Give one number, or one for each.") from None
        if name == "bandwidth" and values.sum() > 1 + _ROUNDING:
            rule = "bandwidth holds shares of W, not Hz, and they must sum to at most 1."
            raise error(f"a grant of {values.sum():.6g} times the whole spectrum", rule)
        is_valid = (values > 0) & (values <= 1 + _ROUNDING)
        if not is_valid.all():
            rule = f"Each {name} must be above 0 and at most 1. Leave out a UE that is to have a zero rate."
            raise error(f"{name}={values[~is_valid][0]:g} for UE {ues[~is_valid][0]}", rule)
        shares[name] = values
    return Grant(ues.astype(np.int64), **shares, normalise=bool(grant.normalise))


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
