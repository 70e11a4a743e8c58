"""Checkpoints of format version 1, in which a trial held its radio and its algorithm, and there was no engine."""

import math
from typing import Any

import numpy as np

from fedwireless.core.state import Arrays

Tree = dict[str, Any]


def migrated(tree: Tree, arrays: Arrays) -> tuple[Tree, Arrays]:
    """A trial's state as this release saves it. What was stored only as a total is NaN for each UE."""
    if "radio" not in tree["object"]:
        return tree, arrays
    learner = dict(tree["object"])
    radio = learner.pop("radio")["object"]
    ledger = {name: radio[name] for name in ("round", "times_scheduled", "times_decoded")}
    ledger |= radio.get("meter", {"object": {}})["object"]
    num_ues = len(arrays[radio["times_scheduled"]["array"]])
    unknown = {"computing_joules": num_ues, "sending_joules": num_ues} | ({} if "meter" in radio else {"totals": 3})
    ledger |= {name: {"array": name} for name in unknown} | {"report_seconds": math.nan}
    arrays = arrays | {name: np.full(size, math.nan) for name, size in unknown.items()}
    air = {name: radio[name] for name in ("channel", "uplink", "measured") if name in radio}
    parts = {"radio": air, "learner": learner, "fleet": {"ledger": {"object": ledger}}}
    engine = {"policy": radio["policy"], **{name: {"object": state} for name, state in parts.items()}}
    return {"object": {"engine": {"object": engine}}}, arrays


def lacks_costs(tree: Tree) -> bool:
    """Whether the first release wrote it, which counted neither seconds nor joules."""
    return "radio" in tree["object"] and "meter" not in tree["object"]["radio"]["object"]
