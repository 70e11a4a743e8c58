"""The content of ``summary.json``, and the short report that a run prints."""

import functools
import importlib.metadata
import platform
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from fedwireless import __version__
from fedwireless.core.components import resolve
from fedwireless.core.console import amount
from fedwireless.core.defaults import DEFAULT_CHOICES
from fedwireless.core.storage import FORMAT_VERSION
from fedwireless.data import Dataset
from fedwireless.devices.ledger import COSTS
from fedwireless.radio.uplinks.base import Uplink
from fedwireless.results.breakdown import worst_class
from fedwireless.results.classes import accuracy_fault
from fedwireless.results.prediction import in_brief, in_full, predicted
from fedwireless.results.result import CLASS_COLUMNS, COUNTS, Result
from fedwireless.results.statistics import margin, mean_interval, proportion_interval
from fedwireless.simulation.upgrading import with_defaults


def opening(config: dict[str, Any], metric: str, code: dict[str, str]) -> dict[str, Any]:
    """The summary of a run that has not loaded its data yet."""
    head = {"format_version": FORMAT_VERSION, "status": "running", "metric": metric, "final": {}, "warnings": []}
    inputs = {"data": None, "channel_checksum": None, "code_checksums": code}
    return head | {"notes": [], "config": config, **inputs, "versions": dict(_versions())}


@functools.cache
def _versions() -> Mapping[str, str]:
    """Reading them takes as long as a small trial."""
    versions = {"fedwireless": __version__, "python": platform.python_version()}
    for package in ("numpy", "scipy", "numba", "torch"):
        with suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    return versions


def of_data(dataset: Dataset) -> dict[str, Any]:
    sizes = {"train_samples": len(dataset.y_train), "test_samples": len(dataset.y_test)}
    counts = dataset.classes and np.bincount(dataset.y_test, minlength=len(dataset.classes)).tolist()
    classes = {"classes": dataset.classes, "test_class_counts": counts}
    return {"source": dataset.source, "checksum": dataset.checksum, **classes, **sizes}


def of_link(uplink: Uplink, bits: float, theta: float) -> dict[str, str | None]:
    """What the report says of the uplink."""
    return {"rate": uplink.explain_rate(bits, theta), "no_finite_mean": uplink.explain_unbounded_time()}


def sharing_notes(summary: Mapping[str, Any]) -> list[str]:
    data = summary["data"]
    if not data["shared_fraction"]:
        return []
    return [
        f"Warning: UEs share samples. {data['shared_fraction']:.1%} of what they hold repeats another sample, as "
        f"there are only {data['train_samples']:,}. Lower K or data.samples_per_ue, or use more data."
    ]


def closing(result: Result, why_lost: str, own_layouts: float | None = None) -> dict[str, Any]:
    """The final figures, as means over trials with 95% intervals, and what went wrong.

    Args:
        why_lost: The uplink's explanation, in case no upload was decoded.
        own_layouts: The decoding rate that is predicted for the trials' layouts.
    """
    values = {name: result.final(name) for name in (*result.metrics, "decoding_rate") if name not in COUNTS}
    final = {
        name: mean_interval(column[np.isfinite(column)])._asdict()
        for name, column in values.items()
        if result.status == "complete"
        and np.isfinite(column).any()
        and (name not in CLASS_COLUMNS or np.isfinite(column).all())
    }
    return {
        "final": final,
        "warnings": _warnings(result, why_lost) or _class_warnings(final, result.summary["data"]),
        "worst_class": worst_class(result.breakdown.classes) if result.status == "complete" else None,
        "theory": predicted(result.config, result.summary["payload"], own_layouts),
    }


def _warnings(result: Result, why_lost: str) -> list[str]:
    config, objective, silent = result.config, result.final("objective"), result.final("decoded") == 0
    advice = "Lower algorithm.lr or xi, or scale the features with data.scale."
    if result.status == "diverged":
        worst = np.argmax(objective)
        where = f"trial {result.final('trial')[worst]} by round {result.final('round')[worst]}"
        return [f"Training diverged in {where}: the objective reached {objective[worst]:.3g}. {advice}"]
    if result.status != "complete":
        return []
    if not result.final("round").any():
        return ["Nothing was learned: the first row of metrics met a key of stop already. Raise it."]
    if not result.final("scheduled").any():
        return [f"Nothing was learned: no UE was available, or policy={config['policy']['name']} scheduled none."]
    if silent.any():
        which = "" if silent.all() else f" in {silent.sum()} of {len(silent)} trials"
        return [f"Nothing was learned{which}: no upload was decoded, as {why_lost}"]
    first = result.metrics["objective"][result.metrics["round"] == 0].mean()
    if config["policy"]["name"] == "multi_round" and config["policy"]["C"] > config["rounds"]:
        return ["Nothing was learned: the run ended before the first aggregation. Raise rounds to at least policy.C."]
    buffer = config["aggregation"].get("buffer")
    if (
        "staleness" in result.metrics
        and (result.final("objective") == result.metrics["objective"][result.metrics["round"] == 0]).all()
    ):
        return [f"Nothing was learned: the buffer never held {buffer or 'N'} updates. Lower aggregation.buffer."]
    if "warmup" in config["algorithm"] and np.isnan(result.final("duality_gap")).all():
        return [f"Only the FedAvg warm-up ran, not {config['algorithm']['name']}. Raise rounds past algorithm.warmup."]
    if objective.mean() > 2 * first:
        return [f"The objective rose from {first:.3g} to {objective.mean():.3g}, so training is diverging. {advice}"]
    return []


def _class_warnings(final: Mapping[str, Any], data: Mapping[str, Any]) -> list[str]:
    accuracy, lowest_recall = (final.get(name, {}).get("mean", np.nan) for name in ("accuracy", "lowest_recall"))
    fault = accuracy_fault(accuracy, lowest_recall, data.get("test_class_counts"))
    return [f"The accuracy {fault}. Judge this run by balanced_accuracy."] if fault else []


def headline(result: Result) -> str:
    """The main settings, in one line."""
    config = result.config
    choices = ", ".join(config[group]["name"] for group in ("model", "algorithm", "policy"))
    name = f"{config['name']}: " if config["name"] else ""
    uplink = with_defaults(config)["uplink"]
    rules = [f"{uplink['name']} uplink"] if uplink["name"] != DEFAULT_CHOICES["uplink"] else []
    if "_target_" in uplink or "theta" not in resolve("uplink", uplink).create().idle_keys():
        rules.append(f"theta={config['theta']:g} dB")
    rules += [f"{config['cells']} cells"] if config.get("cells", 1) > 1 else []
    rules += ["buffered"] * ("staleness" in result.metrics)
    radio = ", ".join([f"K={config['K']}", f"N={config['N']}", *rules])
    return f"{name}{choices} on {result.summary['data']['source']}, {radio}"


def brief(result: Result) -> str:
    """The outcome of a sweep's job, in one line."""
    summary, final = result.summary, result.summary["final"]
    figures = [
        f"{name.replace('_', ' ')} {final[name]['mean']:.4g}"
        for name in (summary["metric"], "sum_error" if "sum_error" in final else "decoding_rate")
        if name in final
    ]
    if "decoding_rate" in final and "sum_error" not in final:
        figures[-1] += in_brief(summary.get("theory") or {})
    return ". ".join(filter(None, [", ".join(figures), *summary["warnings"]]))


def report(result: Result) -> str:
    """A few lines on how the run went."""
    summary, config = result.summary, result.config
    final, prediction = summary["final"], summary.get("theory")
    trials = f"{config['trials']} trial{'s' * (config['trials'] > 1)}"
    lines = [f"{headline(result)}, {trials} of {'up to ' * bool(summary.get('ended_early'))}{config['rounds']} rounds"]
    entries = {}
    if "sum_error" in final:
        entries["sum_error"] = f"{_figure(final['sum_error'])}: the sums' squared error, over their own square"
    if (metric := summary["metric"]) in final:
        entries[metric] = _figure(final[metric])
        if metric == "accuracy" and _needs_balance(summary):
            entries["balanced"] = f"{_figure(final['balanced_accuracy'])}, the mean recall of the classes"
        if (worst := summary.get("worst_class")) and _stands_out(worst, summary):
            entries["worst class"] = f"{worst['class']!r}, with an accuracy of {worst['accuracy']:.4f}"
        entries["test set"] = _test_set(summary["data"]["test_samples"], metric, final[metric]["mean"])
    shown = ("duality_gap", "beta", "validation_loss", *(config.get("metrics") or ()))
    entries |= {name: _figure(final[name]) for name in shown if name in final}
    if "decoding_rate" in final:
        entries["decoded"] = f"{_figure(final['decoding_rate'])} of the uploads"
        entries["decoded"] += ", with faint ones counted in full" * ("sum_error" in final)
        if prediction:
            entries["predicted"] = in_full(prediction)
    if "staleness" in final:
        entries["staleness"] = f"{_figure(final['staleness'])} steps of the AP"
    entries |= _cost_entries(result)
    if summary.get("clients_trained"):
        entries["clients"] = f"trained {summary['clients_trained']}"
    if result.folder:
        entries["files"] = str(result.folder)
    lines += [f"  {name.replace('_', ' '):<12} {text}" for name, text in entries.items()]
    return "\n".join(lines + summary["warnings"])


def _cost_entries(result: Result) -> dict[str, str]:
    summary, link = result.summary, result.summary.get("link", {})
    if not all(cost in summary["final"] for cost in COSTS):
        return {}
    seconds, joules, bits = (summary["final"][cost]["mean"] for cost in COSTS)
    entries = {
        "cost": f"{amount(seconds)} seconds, {amount(joules)} joules and {amount(bits / 1e6)} Mbit in a mean trial"
    }
    if link.get("no_finite_mean"):
        seconds, joules = (_median(result.final(cost), cost) for cost in ("seconds", "joules"))
        entries = {"cost": f"{seconds}, {joules} and {amount(bits / 1e6)} Mbit"}
        entries["medians"] = f"are given, as {link['no_finite_mean']}"
    if link.get("rate"):
        entries["rate"] = link["rate"]
    if summary.get("report_share"):
        entries["reports"] = (
            f"{summary['report_share']:.0%} of the seconds. They come first, and no deadline cuts them."
        )
    return entries


def _median(values: np.ndarray, unit: str) -> str:
    low, median, high = map(amount, np.nanquantile(values, [0.25, 0.5, 0.75]))
    return f"a median of {median} {unit} (quartiles {low} and {high})"


def _needs_balance(summary: Mapping[str, Any]) -> bool:
    """Whether there is a balanced accuracy that adds to the plain one."""
    final = summary["final"]
    if "balanced_accuracy" not in final:
        return False
    return bool(summary["warnings"]) or abs(final["accuracy"]["mean"] - final["balanced_accuracy"]["mean"]) > 0.01


def _stands_out(worst: Mapping[str, Any], summary: Mapping[str, Any]) -> bool:
    """Whether a class is at least five points below the accuracy."""
    return "accuracy" in summary["final"] and worst["accuracy"] <= summary["final"]["accuracy"]["mean"] - 0.05


def _test_set(samples: int, metric: str, mean: float) -> str:
    if metric != "accuracy":
        return f"{samples:,} samples, whose own sampling error comes on top"
    low, high = proportion_interval(mean, samples)
    return f"{samples:,} samples, so on new data the accuracy may be {low:.4f} to {high:.4f} (95% CI)"


def _figure(interval: Mapping[str, Any]) -> str:
    mean = interval["mean"]
    style = ".4f" if 0.01 <= abs(mean) < 100 or not mean else ".6g" if abs(mean) >= 100 else ".3g"
    if interval["low"] is None:
        return f"{mean:{style}} (one trial, so no interval)"
    half = interval["high"] - mean
    return f"{mean:{style}}{margin(half, style)} (95% CI)" if half else f"{mean:{style}} (the same in every trial)"
