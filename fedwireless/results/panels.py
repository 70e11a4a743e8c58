"""Which settings are the lines of one panel, and what lines and panels are called."""

from collections.abc import Callable, Sequence

from fedwireless.results.groups import Group, settings_id, sort_key
from fedwireless.results.tables import format_setting
from fedwireless.results.targets import PROBLEM_KEYS

_PREFERRED_LINE_KEYS = ("policy", "algorithm", "uplink")  # The first of these that varies gets the lines.
_NAMED_BY_VALUE = ("name", "source", "trace", "policy", "algorithm", "model", "partition")  # "rr", not "policy = rr".


class PanelLayout:
    """Divides the keys that vary between the lines of a panel and the panels.

    Args:
        line: The key that the user chose for the lines, if any.
        x_key: The key on the x axis, if any. It makes neither lines nor panels.

    Attributes:
        panel_keys: The keys that tell the panels apart.
    """

    def __init__(self, keys: Sequence[str], line: str | None, x_key: str | None = None) -> None:
        line_keys = _line_keys(keys, line, x_key)
        self.panel_keys = [key for key in keys if key not in (x_key, *line_keys)]
        self._label_keys = line_keys
        if not line_keys and x_key != "policy":
            self._label_keys = ["policy"]
        self._is_by_name = line == "name"

    def panels(
        self, groups: Sequence[Group], metric_of: Callable[[Group], str]
    ) -> list[tuple[str, list[tuple[str, Group]]]]:
        """Each panel's title, and its groups with their labels. Groups with different metrics never share a panel."""
        has_unique_names = len({group.settings.get("name") for group in groups}) == len(groups)
        # With a line for each name, and a name for each group, no key needs panels of its own.
        keys = [] if self._is_by_name and has_unique_names else self.panel_keys
        titles: dict[str, str] = {}
        labelled_groups: dict[str, list[tuple[str, Group]]] = {}
        for group in sorted_groups(groups, keys):
            panel = settings_id(group.settings, keys) + metric_of(group)
            titles.setdefault(panel, _caption(group, keys))
            labelled_groups.setdefault(panel, []).append((_caption(group, self._label_keys), group))
        return [(title, labelled_groups[panel]) for panel, title in titles.items()]

    def look_of(self, group: Group) -> str:
        """The name that picks a line's colour: its policy or algorithm if lines differ in those, or else its label."""
        for key in self._label_keys:
            if key in ("policy", "algorithm"):
                return group.settings[key]
        return _caption(group, self._label_keys)


def sorted_groups(groups: Sequence[Group], keys: Sequence[str]) -> list[Group]:
    """``groups`` in the order of their values of ``keys``."""
    return sorted(groups, key=lambda group: [sort_key(group.settings.get(key)) for key in keys])


def _line_keys(varying: Sequence[str], line: str | None, x_key: str | None) -> list[str]:
    """The keys that tell lines apart: ``name`` if it varies, and the chosen key with those of its options that do."""
    keys = [key for key in varying if key not in (x_key, "name")]
    owners = [key.partition(".")[0] for key in keys]  # The owner of policy.memory is policy.
    chosen = line or next((key for key in _PREFERRED_LINE_KEYS if key in owners), None)
    if chosen is None and "name" not in varying:
        chosen = next((key for key in keys if key not in PROBLEM_KEYS), None)
    line_keys = ["name"] if "name" in varying and x_key != "name" else []
    return line_keys + [key for key, owner in zip(keys, owners, strict=True) if chosen in (key, owner)]


def _caption(group: Group, keys: Sequence[str]) -> str:
    """The group's values of ``keys`` as a label or a title, such as "rr, θ = 5 dB"."""
    parts = []
    for key in keys:
        if key not in group.settings or (key == "name" and group.settings[key] is None):
            continue
        value = format_setting(group.settings[key])
        if key in _NAMED_BY_VALUE:
            parts.append(value)
        elif key == "theta":
            parts.append(f"θ = {value} dB")
        else:
            parts.append(f"{key} = {value}")
    return ", ".join(parts)
