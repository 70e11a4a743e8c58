"""Brings the checkpoints of earlier formats up to date, one version after another.

A checkpoint is a JSON tree whose leaves name arrays; ``core/state.py`` describes it. In format 1, a trial held its
radio and its algorithm. In format 2, the tree mirrored an engine and its parts. Since format 3 it is flat: a group such
as ``policy`` has a list with an entry for each cell.
"""

import math
from typing import Any

import numpy as np

from fedwireless.core.state import Arrays

Tree = dict[str, Any]


def migrated(tree: Tree, arrays: Arrays) -> tuple[Tree, Arrays]:
    """A trial's state as this release saves it."""
    arrays = dict(arrays)
    if "radio" in tree["object"]:
        tree = _from_format_1(tree, arrays)
    if "engine" in tree["object"]:
        tree = _from_format_2(tree, arrays)
    return tree, arrays


def lacks_costs(tree: Tree) -> bool:
    """Whether release 0.1.0 wrote the state. It counted neither seconds nor joules."""
    return "radio" in tree["object"] and "meter" not in tree["object"]["radio"]["object"]


def _from_format_1(tree: Tree, arrays: Arrays) -> Tree:
    """Format 1 stored joules only as a total, or not at all. What it lacks becomes NaN."""
    learner = dict(tree["object"])
    radio = learner.pop("radio")["object"]
    num_ues = len(arrays[radio["times_scheduled"]["array"]])

    ledger = {name: radio[name] for name in ("round", "times_scheduled", "times_decoded")}
    ledger["totals"] = _added(arrays, np.full(3, math.nan))
    if "meter" in radio:
        ledger |= radio["meter"]["object"]
    ledger["computing_joules"] = _added(arrays, np.full(num_ues, math.nan))
    ledger["sending_joules"] = _added(arrays, np.full(num_ues, math.nan))
    ledger["report_seconds"] = math.nan

    engine = {
        "policy": radio["policy"],
        "radio": {"object": {name: radio[name] for name in ("channel", "uplink", "measured") if name in radio}},
        "learner": {"object": learner},
        "fleet": {"object": {"ledger": {"object": ledger}}},
    }
    return {"object": {"engine": {"object": engine}}}


def _from_format_2(tree: Tree, arrays: Arrays) -> Tree:
    """In format 2, several cells had a network in the engine's place, which held an engine for each."""
    trial = dict(tree["object"])
    engine = trial.pop("engine")["object"]
    engines = [engine]
    if "cells" in engine:
        engines = [cell["object"] for cell in engine["cells"]["list"]]
        trial["subchannel_rng"] = engine["rng"]

    cells = [_groups_of_cell(cell_engine, arrays) for cell_engine in engines]
    if engine.get("is_stranded"):
        for groups in cells:
            groups["aggregation"] = {"object": groups["aggregation"]["object"] | {"is_stranded": True}}
    if "bank" in cells[0]:  # Only a single cell could be buffered.
        trial["bank"] = cells[0].pop("bank")
    return {"object": trial | {group: {"list": [groups[group] for groups in cells]} for group in cells[0]}}


def _groups_of_cell(engine: Tree, arrays: Arrays) -> Tree:
    """Flatten one engine of format 2. A group that it lacks stays as in a new trial."""
    groups: Tree = {name: engine[name] for name in ("policy", "aggregation", "notes") if name in engine}
    groups |= engine["radio"]["object"] | engine["fleet"]["object"]
    if "measured" in groups:
        groups["measured_interference"] = groups.pop("measured")

    learner = engine["learner"]["object"]
    groups |= {name: learner[name] for name in ("algorithm", "last_sgd") if name in learner}
    # The rounds of an unfinished aggregation were two tables. They are now a list with a pair for each round.
    ues, decoded = (arrays[table["array"]] for table in learner["waiting"]["tuple"])
    rounds = [{"tuple": [_added(arrays, row) for row in rows]} for rows in zip(ues, decoded, strict=True)]
    buffer: Tree = {"waiting": {"list": rounds}}

    if "version" in learner:
        # The versions in flight now follow the cell's present model in the bank, so their rows have moved up by one.
        buffer["version"] = learner["version"]
        buffer["total_staleness"], buffer["total_joined"] = learner["staleness"]["list"]
        buffer["row"] = None if learner["slot"] is None else learner["slot"] + 1
        for name, old_name in (("jobs", "jobs"), ("arrived", "buffer")):
            table = arrays[learner[old_name]["array"]] + np.array([0, 0, 0, 1])
            buffer[name] = _added(arrays, np.pad(table, ((0, 0), (0, 3))))  # The work that was billed is not known.
        groups["bank"] = {"object": {"versions": learner["models"], "users": learner["users"]}}
    return groups | {"buffer": {"object": buffer}}


def _added(arrays: Arrays, array: np.ndarray) -> Tree:
    """Put a new ``array`` among the ``arrays``, and return the leaf that names it."""
    name = f"migrated_{len(arrays)}"
    arrays[name] = array
    return {"array": name}
