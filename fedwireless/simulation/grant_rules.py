"""Refuses a field of a grant that means nothing to the other parts of a cell, so that no grant is ignored."""

from fedwireless.core.components import is_built_in
from fedwireless.core.errors import ConfigError
from fedwireless.core.hooks import hook
from fedwireless.core.needs import Feature, Need, Parts
from fedwireless.radio.channels.base import Channel
from fedwireless.radio.policies.grant import Grant
from fedwireless.radio.uplinks.noma import Noma
from fedwireless.radio.uplinks.rate import Rate


def _needs_of_work(field: str) -> list[Need]:
    return [
        Need(Feature.LOCAL_SGD, f"a grant of {field}", f"Use algorithm=fedavg, or grant no {field}."),
        Need(Feature.SYNCHRONY, f"a grant of {field}", f"Use aggregation=sync, or grant no {field}."),
    ]


_NEEDS = {
    "bandwidth": [Need(Feature.BANDWIDTH_GRANTS, "a grant of bandwidth", "Use uplink=rate, or grant no bandwidth.")],
    "speed": [Need(Feature.SYNCHRONY, "a grant of processor speed", "Use aggregation=sync, or grant no speed.")],
    "steps": _needs_of_work("steps"),
    "batch_size": _needs_of_work("batch_size"),
    "bits": [Need(Feature.BIT_GRANTS, "a grant of bits", "Use compression=quantise, or grant no bits.")],
    "fraction": [Need(Feature.FRACTION_GRANTS, "a grant of fraction", "Use compression=topk, or grant no fraction.")],
    "subchannel": [Need(Feature.SUBCHANNELS, "a grant of subchannel", "Use uplink=threshold, or grant no subchannel.")],
    "controls": [],
}
_ABOUT_LEARNING = ("steps", "batch_size", "bits", "fraction")

# Under each of these options and values, the uplink sets the field itself.
_SET_BY_THE_UPLINK = {"bandwidth": (Rate, "share", "equal_finish"), "subchannel": (Noma, "pairing", "strong_weak")}


class GrantRules:
    """Checks each field once, in the first round in which the policy of a cell uses it.

    Attributes:
        notes: What the user should know of fields that may be without effect.
    """

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._unchecked = list(_NEEDS)
        self.notes: list[str] = []

    def check(self, grant: Grant, chooser: str, round: int) -> None:
        """Raise an error for a field of ``grant`` that the other parts cannot follow.

        Args:
            chooser: Words such as "Policy X returned".
        """
        for field in [field for field in self._unchecked if getattr(grant, field) is not None]:
            self.require(field, f"In round {round}, {chooser}")
            if field == "controls" and not self._may_read_controls():
                self.notes.append(
                    f"Warning: {chooser} controls, and no part reads them. They go to a channel's respond, an uplink "
                    "of your own, and on_grant of an algorithm or a compression."
                )
            if field in ("bits", "fraction") and not self._sizes_each_upload():
                self.notes.append(
                    f"Warning: {chooser} a grant of {field}, and compression "
                    f"{type(self._parts['compression']).__name__} has one upload_bits for all the UEs of a round, by "
                    "which they are sent and billed. For a size of each UE's own, write encode in place of send."
                )
            self._unchecked.remove(field)

    def require(self, field: str, asker: str) -> None:
        """Raise an error that begins with ``asker``, unless the parts can follow a grant of ``field``."""
        if field in _ABOUT_LEARNING:
            if "algorithm" not in self._parts:
                raise ConfigError(
                    f"{asker} a grant of {field}, and make_radio has no model: it simulates the radio alone. Use "
                    "fedwireless.run or fedwireless.Simulation."
                )
            if self._parts["policy"].rounds_per_aggregation > 1:
                raise ConfigError(f"{asker} a grant of {field}, for which a policy must aggregate in every round.")
        for need in _NEEDS[field]:
            self._parts.require(asker, need)
        if field in _SET_BY_THE_UPLINK:
            kind, key, value = _SET_BY_THE_UPLINK[field]
            if isinstance(self._parts["uplink"], kind) and getattr(self._parts["uplink"], key) == value:
                raise ConfigError(
                    f"{asker} a grant of {field}, which uplink.{key}={value} sets itself. Remove uplink.{key}, or "
                    f"grant no {field}."
                )

    def _sizes_each_upload(self) -> bool:
        compression = self._parts["compression"]
        return compression._follows_grants or compression._encodes

    def _may_read_controls(self) -> bool:
        parts = self._parts
        respond = hook(parts["channel"], Channel, "respond")
        if respond and not is_built_in(respond):
            return True
        readers = [parts[group] for group in ("algorithm", "compression") if group in parts]
        hears_grants = any(not is_built_in(type(part).on_grant) for part in readers)
        return hears_grants or not is_built_in(type(parts["uplink"]))
