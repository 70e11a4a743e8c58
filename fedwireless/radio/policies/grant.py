"""What a policy decides in one round, and its checks."""

from typing import Any, NamedTuple, Self

import numpy as np

from fedwireless.core.errors import PluginError
from fedwireless.core.records import Extended

_ROUNDING = 1e-6


class _GrantFields(NamedTuple):
    ues: Any
    bandwidth: Any = None
    power: Any = None
    probability: Any = None


class Grant(Extended, _GrantFields):  # type: ignore[misc]
    """What ``select`` may return in place of the UEs alone. It unpacks to its first four fields.

    Each share is one number, or one for each of ``ues``.

    Attributes:
        ues: The UEs that transmit.
        bandwidth: Shares of the whole spectrum W, with a sum of at most 1. For ``uplink=rate``.
        power: Shares of the UE's full power.
        probability: The chance that the UE had of being picked. The average divides by it.
        speed: Shares s of the UE's processor speed. Its computing takes 1/s of the seconds and s² of the joules.
        normalise: Whether the weights that follow from ``probability`` are scaled to a sum of 1 over those decoded.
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
        grant.speed, grant.normalise = speed, normalise
        return grant


def kept_for(grant: Grant, is_kept: np.ndarray) -> Grant:
    """A checked ``grant`` for some of its UEs."""
    arrays = {name: values for name, values in grant._asdict().items() if isinstance(values, np.ndarray)}
    return grant._replace(**{name: values[is_kept] for name, values in arrays.items()})


def checked_grant(selection: Any, num_ues: int, capacity: int, chooser: str, round: int) -> Grant:
    """``selection`` as a grant of arrays, or an error that begins with ``chooser``, such as "Policy X returned"."""

    def fault(returned: str, rule: str) -> PluginError:
        return PluginError(f"{chooser} {returned} in round {round}. {rule}")

    grant = selection if isinstance(selection, Grant) else Grant(selection)
    try:
        ues = np.asarray(sorted(grant.ues) if isinstance(grant.ues, set) else grant.ues)
        returned = _fault_of_ues(ues, num_ues, capacity)
    except ValueError:
        returned = "sequences of unequal lengths"
    if returned:
        raise fault(returned, f"A choice is at most {capacity} distinct integers from 0 to {num_ues - 1}.")
    if grant is not selection:
        return Grant(ues.astype(np.int64))

    shares = {}
    for name in ("bandwidth", "power", "probability", "speed"):
        if (given := getattr(grant, name)) is None:
            continue
        try:
            values = np.broadcast_to(np.asarray(given, float), ues.shape).copy()
        except (TypeError, ValueError):
            raise fault(f"a {name} that does not fit its {len(ues)} UEs", "Give one number, or one for each.") from None
        if name == "bandwidth" and values.sum() > 1 + _ROUNDING:
            rule = "bandwidth holds shares of W, not Hz, and they must sum to at most 1."
            raise fault(f"a grant of {values.sum():.6g} times the whole spectrum", rule)
        if (is_wrong := ~((values > 0) & (values <= 1 + _ROUNDING))).any():
            rule = f"Each {name} must be above 0 and at most 1. Leave out a UE that is to have a zero rate."
            raise fault(f"{name}={values[is_wrong][0]:g} for UE {ues[is_wrong][0]}", rule)
        shares[name] = values
    return Grant(ues.astype(np.int64), **shares, normalise=bool(grant.normalise))


def _fault_of_ues(ues: np.ndarray, num_ues: int, capacity: int) -> str | None:
    listed = ues.tolist()
    if ues.ndim != 1 or (ues.size and ues.dtype.kind not in "iu"):
        return f"an array of {ues.dtype} with shape {ues.shape}"
    if len(ues) > capacity:
        return f"{len(ues)} UEs, which is too many"
    if listed and (min(listed) < 0 or max(listed) >= num_ues):
        return f"UE {ues[(ues < 0) | (ues >= num_ues)][0]}, which is out of range"
    if len(set(listed)) < len(ues):
        return f"a duplicate of UE {np.bincount(ues).argmax()}"
    return None
