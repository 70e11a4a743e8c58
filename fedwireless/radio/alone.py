"""The radio alone, for a training loop of the user's own."""

import warnings
from typing import Any

from fedwireless.core.components import flat, nested, resolve
from fedwireless.core.errors import ConfigError
from fedwireless.core.options import build
from fedwireless.radio.cell import RadioSettings
from fedwireless.radio.channel import Channel
from fedwireless.radio.compute import Compute
from fedwireless.radio.policy import Policy
from fedwireless.radio.radio import Parts, Radio
from fedwireless.radio.uplink import Uplink


def make_radio(*, trial: int = 0, payload: float = 1.0, bits: float | None = None, **settings: Any) -> Radio:
    """The radio alone, to drive a training loop of your own. It imports neither torch nor Numba.

    Args:
        trial: Which layout and fading to draw. They are those of the same trial of a training run.
        payload: ρ, the size of an upload as a fraction of a full-precision update.
        bits: The size of an upload, for a deadline and for ``radio.costs``. Computing is free.
        settings: ``policy``, ``channel``, ``uplink``, ``K``, ``N``, ``theta``, ``alpha``, ``density``, ``noise``,
            ``N_ref``, ``bandwidth``, ``power_dbm`` and ``seed``, as for :func:`fedwireless.run`.
    """
    if trial < 0 or not payload > 0:
        raise ConfigError(f"trial={trial} must be at least 0, and payload={payload} above 0.")
    if bits is not None and not 0 < bits < float("inf"):
        raise ConfigError(f"bits={bits} must be a number above 0.")
    values, bases = nested(settings), {"policy": Policy, "channel": Channel, "uplink": Uplink}
    policy, channel, uplink = (resolve(group, values.pop(group, {}), base).create() for group, base in bases.items())
    if uplink.sums:
        raise ConfigError(
            "Over the air the updates are summed with noise, and make_radio has none. Use fedwireless.run."
        )
    if uplink.deadline is not None and bits is None:
        raise ConfigError("Whether an upload meets uplink.deadline depends on its size. Pass that as bits=.")
    given = flat(nested(settings))
    for key, reason in getattr(channel, "idle_keys", dict)().items():
        if given.get(key) is not None:
            warnings.warn(f"{key} has no effect {reason}", stacklevel=2)
    parts = Parts(policy, channel, uplink, Compute())
    return Radio(build(RadioSettings, values), parts, trial, payload, bits=bits or 0.0)
