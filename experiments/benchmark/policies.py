"""What a round of the SVM costs once it runs in Python, and what processes win back."""

from typing import Any

from experiments.benchmark.contest import medians_of, ours, print_table, taking_turns, with_range

_PLUG_IN = "experiments.benchmark.devices.Strongest"


def policies(repeats: int, quick: bool) -> None:
    cases: dict[str, dict[str, Any]] = {
        "The default": {},
        "A simple plug-in policy": {"policy": _PLUG_IN},
        **{name: {"policy": name} for name in ("age", "oort", "power_of_choice")},
        **{name: {"compression": name} for name in ("topk", "quantise")},
        "fast=false": {"fast": False, "rounds": 10 if quick else 200},
    }
    common = {"threads": 1, "trials": 3, "rounds": 10 if quick else 1500}
    turns = taking_turns({name: ours(**common | case) for name, case in cases.items()}, repeats)
    rows = [
        [name, f"{1e3 * got['ms']:.0f}", with_range([turn[name]["ms"] / turn["The default"]["ms"] for turn in turns])]
        for name, got in medians_of(turns).items()
    ]
    print_table(["The SVM on one thread", "µs a round", "Over the default"], rows)


def processes(repeats: int, quick: bool) -> None:
    """Whole calls of ``run``, with the start of the workers."""
    common = {"policy": _PLUG_IN, "processes": True, "trials": 20, "rounds": 10 if quick else 6000}
    turns = taking_turns({f"threads={count}": ours(**common, threads=count) for count in (1, 2)}, repeats)
    rows = [
        [
            name,
            f"{got['seconds']:.1f}",
            with_range([turn["threads=1"]["seconds"] / turn[name]["seconds"] for turn in turns]),
        ]
        for name, got in medians_of(turns).items()
    ]
    print_table([f"20 trials of {common['rounds']:,} rounds under a plug-in", "Seconds", "Speed"], rows)
