"""What several cells and estimated channels add to a round of the SVM."""

from typing import Any

from experiments.benchmark.contest import medians, ours, print_table


def links(repeats: int, quick: bool) -> None:
    mimo = {"uplink": {"name": "mimo", "antennas": 16, "layers": 4}, "rounds": 1000}
    contests: dict[str, dict[str, dict[str, Any]]] = {
        "FedAvg under age": {
            f"cells={count}": {"policy": "age", "cells": count, "rounds": 3000 // count} for count in (1, 2, 7, 19)
        },
        "mimo with 16 antennas and 4 layers": {
            f"csi_error={error}": mimo | {"channel.csi_error": error} for error in (0, 0.1)
        },
    }
    for title, cases in contests.items():
        common = {"algorithm": "fedavg", "trials": 3, "threads": 1}
        commands = {name: ours(**common | case | ({"rounds": 2} if quick else {})) for name, case in cases.items()}
        each = {name: 1e3 * got["ms"] for name, got in medians(commands, repeats).items()}
        first = next(iter(each.values()))
        rows = [[name, f"{micros:.0f}", f"{micros / first:.2f}×"] for name, micros in each.items()]
        print_table([title, "µs for N updates", "Over the first"], rows)
