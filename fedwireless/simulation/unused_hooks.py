"""Tells the author of a plug-in about an optional method that the simulator will not call, such as for a slip in it."""

from fedwireless.core.components import is_built_in
from fedwireless.core.hooks import unused_hook_note
from fedwireless.core.needs import Parts

_HOOKS = {
    "policy": ("on_outcome", "metrics"),
    "channel": ("respond",),
    "uplink": ("superpose",),
    "compute": ("cost",),
    "algorithm": ("on_grant",),
    "compression": ("encode", "on_delivery", "on_grant"),
}


def notes_on_unused_hooks(parts: Parts, bases: dict[str, type]) -> list[str]:
    """A sentence for each such method of the ``parts``. ``bases`` has the base class of each group."""
    notes = []
    for group, names in _HOOKS.items():
        if not is_built_in(type(parts[group])):
            notes += [unused_hook_note(parts[group], bases[group], name) for name in names]
    return [note for note in notes if note]
