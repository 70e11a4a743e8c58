"""Checkpoints of format version 1, in which a trial held its radio and its algorithm, and there was no engine."""

import math
from typing import Any

Tree = dict[str, Any]


def migrated(tree: Tree) -> Tree:
    """A trial's state as this release saves it."""
    if "radio" not in tree["object"]:
        return tree
    learner = dict(tree["object"])
    radio = learner.pop("radio")["object"]
    ledger = {name: radio[name] for name in ("round", "times_scheduled", "times_decoded")}
    ledger["totals"] = radio["meter"]["object"]["totals"] if "meter" in radio else {"list": [math.nan] * 3}
    air = {name: radio[name] for name in ("channel", "uplink", "measured") if name in radio}
    parts = {"radio": air, "learner": learner, "ledger": ledger}
    engine = {"policy": radio["policy"], **{name: {"object": state} for name, state in parts.items()}}
    return {"object": {"engine": {"object": engine}}}


def lacks_costs(tree: Tree) -> bool:
    """Whether the first release wrote it, which counted neither seconds nor joules."""
    return "radio" in tree["object"] and "meter" not in tree["object"]["radio"]["object"]
