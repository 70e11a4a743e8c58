"""What a round of the SVM costs under each uplink and damping, for each update that it delivers."""

from typing import Any

from experiments.benchmark.contest import medians, ours, print_table


def _mimo(antennas: int, layers: int) -> dict[str, Any]:
    return {"name": "mimo", "antennas": antennas, "layers": layers}


def variants(repeats: int, quick: bool) -> None:
    cases: dict[str, dict[str, Any]] = {
        "threshold": {},
        "damping=search": {"algorithm": {"damping": "search"}},
        "noma": {"uplink": "noma"},
        "mimo, M=4": {"uplink": "mimo"},
        "mimo, M=64, L=8": {"uplink": _mimo(64, 8)},
        "mimo, M=64, L=8, K=1,000, N=100": {"uplink": _mimo(64, 8), "K": 1000, "N": 100, "rounds": 100},
        "analog": {"uplink": "analog"},
        "analog, K=1,000, N=100": {"uplink": "analog", "K": 1000, "N": 100, "rounds": 100},
    }
    common = {"theta": 0, "threads": 1, "trials": 2 if quick else 10, "rounds": 500}
    results = medians({name: ours(**common | case) for name, case in cases.items()}, repeats)
    each = {name: 1e3 * got["ms"] / cases[name].get("N", 10) for name, got in results.items()}
    rows = [[name, f"{micros:.1f}", f"{micros / each['threshold']:.2f}×"] for name, micros in each.items()]
    print_table(["The SVM at 0 dB", "µs for each update delivered", "Over the default"], rows)
