"""Stragglers under synchronous rounds, under a deadline, and under buffered aggregation.

The three are not tuned here. ``python -m experiments stragglers`` tunes each before it compares them.
"""

from typing import Any

import fedwireless

COMMON: dict[str, Any] = {
    "model": "logreg",
    "algorithm": "fedavg",
    "channel": "cell",
    "compute": {"min_ghz": 0.05, "max_ghz": 2, "cycles_per_sample": 4e7},  # The slowest take seconds.
    "data": {"samples_per_ue": 20},
    "stop": {"seconds": 30},
    **{"K": 50, "N": 5, "rounds": 2000, "eval_every": 2, "trials": 5},
}

if __name__ == "__main__":
    results = [
        fedwireless.run(name="Wait for all", uplink="rate", **COMMON),
        fedwireless.run(name="Deadline of 0.5 s", uplink={"name": "rate", "deadline": 0.5}, **COMMON),
        fedwireless.run(name="Buffered", uplink={"name": "rate", "deadline": 0.2}, aggregation="buffered", **COMMON),
    ]
    fedwireless.compare(results, against="seconds", line="name").draw_curves("outputs/recipes/stragglers")
