"""The speed and the memory of buffered aggregation."""

from typing import Any

import numpy as np

import fedwireless
from experiments.benchmark.contest import medians, ours, print_table


class Strongest(fedwireless.Policy):
    """As simple as a plug-in gets."""

    def select(self, view: fedwireless.View) -> np.ndarray:
        return view.best(view.signal, self.cell.slots)


def buffered(repeats: int, quick: bool) -> None:
    plug_in = {"policy": f"{__name__}.Strongest", "rounds": 1000, "trials": 3}
    cases: dict[str, dict[str, Any]] = {
        "SVM, sync, a plug-in policy": plug_in | {"aggregation": "sync"},
        "SVM, buffered, the same policy": plug_in,
        "SVM, buffered, rs": plug_in | {"policy": "rs"},
        "SVM, buffered, K=100,000, N=1,000, 300 rounds": {"K": 100_000, "N": 1_000, "rounds": 300},
        "CNN, buffered, K=1,000, 300 rounds": {"model": "cnn", "K": 1_000, "rounds": 300, "data.samples_per_ue": 50},
    }
    common = {"algorithm": "fedavg", "aggregation": "buffered", "trials": 1}
    commands = {name: ours(**common | case | ({"rounds": 2} if quick else {})) for name, case in cases.items()}
    results = medians(commands, repeats)
    each = {name: 1e3 * got["ms"] / cases[name].get("N", 10) for name, got in results.items()}
    first = next(iter(each.values()))
    rows = [
        [name, f"{each[name]:.1f}", f"{each[name] / first:.2f}×", f"{got['megabytes']:.0f}"]
        for name, got in results.items()
    ]
    print_table(["FedAvg", "µs for each update", "Over the first", "Peak MB"], rows)
