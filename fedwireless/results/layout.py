"""Which settings are the lines of one panel, and what lines and panels are called."""

from collections.abc import Callable, Sequence

from fedwireless.results.groups import Group, identity, in_order
from fedwireless.results.tables import shown
from fedwireless.results.targets import PROBLEM

_LINES = ("policy", "algorithm", "uplink")  # The first of these that varies gets the lines.
_NAMED_BY_VALUE = ("name", "source", "trace", "policy", "algorithm", "model", "partition")


class Layout:
    """Divides the varying ``keys`` between lines and panels. ``line`` is the user's choice, ``across`` the x axis."""

    def __init__(self, keys: Sequence[str], line: str | None, across: str | None = None) -> None:
        line_keys = _line_keys(keys, line, across)
        self.panel_keys = [key for key in keys if key not in (across, *line_keys)]
        self._label_keys = line_keys or ["policy"] * (across != "policy")
        self._is_by_name = line == "name"

    def panels(
        self, groups: Sequence[Group], metric_of: Callable[[Group], str]
    ) -> list[tuple[str, list[tuple[str, Group]]]]:
        """Each panel's title, and its groups with their labels."""
        panels: dict[str, list[tuple[str, Group]]] = {}
        has_own_names = len({group.settings.get("name") for group in groups}) == len(groups)
        keys = [] if self._is_by_name and has_own_names else self.panel_keys  # The names then say it all.
        for group in ordered(groups, keys):
            lines = panels.setdefault(identity(group.settings, keys) + metric_of(group), [])
            lines.append((_caption(group, self._label_keys), group))
        return [(_caption(lines[0][1], keys), lines) for lines in panels.values()]

    def look_of(self, group: Group) -> str:
        """The name that picks a line's colour: its policy or algorithm where lines differ in those."""
        keys = self._label_keys
        return next((group.settings[key] for key in keys if key in ("policy", "algorithm")), _caption(group, keys))


def ordered(groups: Sequence[Group], keys: Sequence[str]) -> list[Group]:
    return sorted(groups, key=lambda group: [in_order(group.settings.get(key)) for key in keys])


def _line_keys(varying: Sequence[str], line: str | None, across: str | None) -> list[str]:
    keys = [key for key in varying if key not in (across, "name")]
    owners = [key.partition(".")[0] for key in keys]
    chosen = line or next((key for key in _LINES if key in owners), None)
    if chosen is None and "name" not in varying:
        chosen = next((key for key in keys if key not in PROBLEM), None)
    named = ["name"] if "name" in varying and across != "name" else []
    return named + [key for key, owner in zip(keys, owners, strict=True) if chosen in (key, owner)]


def _caption(group: Group, keys: Sequence[str]) -> str:
    parts = []
    for key in keys:
        if key in group.settings and not (key == "name" and group.settings[key] is None):
            value = shown(group.settings[key])
            parts.append(
                value if key in _NAMED_BY_VALUE else f"θ = {value} dB" if key == "theta" else f"{key} = {value}"
            )
    return ", ".join(parts)
