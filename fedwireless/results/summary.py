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
from fedwireless.results.prediction import predicted, prediction_in_brief, prediction_in_full
from fedwireless.results.result import CLASS_COLUMNS, COUNTS, Result
from fedwireless.results.statistics import accuracy_fault, format_margin, mean_interval, proportion_interval
from fedwireless.simulation.upgrading import with_defaults


def initial_summary(config: dict[str, Any], metric: str, code_checksums: dict[str, str]) -> dict[str, Any]:
    """The summary of a run that has not loaded its data yet."""
    return {
        "format_version": FORMAT_VERSION,
        "status": "running",
        "metric": metric,
        "final": {},
        "warnings": [],
        "notes": [],
        "config": config,
        "data": None,
        "channel_checksum": None,
        "code_checksums": code_checksums,
        "versions": dict(_versions()),
    }


@functools.cache
def _versions() -> Mapping[str, str]:
    """The versions of Python and the main packages. They are cached, as reading them takes as long as a small trial."""
    versions = {"fedwireless": __version__, "python": platform.python_version()}
    for package in ("numpy", "scipy", "numba", "torch"):
        with suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    return versions


def data_summary(dataset: Dataset) -> dict[str, Any]:
    """The summary's entry ``data``."""
    class_counts = dataset.classes and np.bincount(dataset.y_test, minlength=len(dataset.classes)).tolist()
    return {
        "source": dataset.source,
        "checksum": dataset.checksum,
        "classes": dataset.classes,
        "test_class_counts": class_counts,
        "train_samples": len(dataset.y_train),
        "test_samples": len(dataset.y_test),
    }


def link_summary(uplink: Uplink, bits: float, theta: float) -> dict[str, str | None]:
    """The summary's entry ``link``: the uplink's words on its rate, and on why an upload's mean time is infinite."""
    return {"rate": uplink.explain_rate(bits, theta), "no_finite_mean": uplink.explain_unbounded_time()}


def sharing_notes(summary: Mapping[str, Any]) -> list[str]:
    """A warning if several UEs hold the same samples."""
    data = summary["data"]
    if not data["shared_fraction"]:
        return []
    return [
        f"Warning: UEs share samples. {data['shared_fraction']:.1%} of what they hold repeats another sample, as "
        f"there are only {data['train_samples']:,}. Lower K or data.samples_per_ue, or use more data."
    ]


def final_summary(
    result: Result, why_lost: str, own_layouts: float | None = None, sizes_vary: bool = False
) -> dict[str, Any]:
    """The entries that the summary gets at the end: the final means with 95% intervals, warnings and the prediction.

    Args:
        why_lost: The uplink's explanation, in case no upload was decoded.
        own_layouts: The decoding rate that is predicted for the trials' layouts.
        sizes_vary: Whether the compression gives each upload a size of its own.
    """
    final = _final_means(result) if result.status == "complete" else {}
    return {
        "final": final,
        "warnings": _training_warnings(result, why_lost) or _accuracy_warnings(final, result.summary["data"]),
        "worst_class": worst_class(result.breakdown.classes) if result.status == "complete" else None,
        "theory": predicted(result.config, result.summary["payload"], own_layouts, sizes_vary),
    }


def _final_means(result: Result) -> dict[str, dict[str, Any]]:
    """The mean and the 95% interval of each metric's last value, over the trials that have one."""
    means = {}
    for name in (*result.metrics, "decoding_rate"):
        if name in COUNTS:
            continue
        values = result.final(name)
        is_known = np.isfinite(values)
        if name in CLASS_COLUMNS and not is_known.all():  # Some trials are of a release that lacked the column.
            continue
        if is_known.any():
            means[name] = mean_interval(values[is_known])._asdict()
    return means


def _training_warnings(result: Result, why_lost: str) -> list[str]:
    """The first kind of sign that training diverged or learned nothing, with what to do about it. There may be none."""
    config, objective = result.config, result.final("objective")
    decoded_nothing = result.final("decoded") == 0
    advice = "Lower algorithm.lr or xi, or scale the features with data.scale."
    if result.status == "diverged":
        worst = np.argmax(np.abs(objective))
        where = f"trial {result.final('trial')[worst]} by round {result.final('round')[worst]}"
        return [f"Training diverged in {where}: the objective reached {objective[worst]:.3g}. {advice}"]
    if result.status != "complete":
        return []
    if not result.final("round").any():
        return ["Nothing was learned: the first row of metrics met a key of stop already. Raise it."]
    if decoded_nothing.any():
        sent_nothing = result.final("scheduled") == 0
        causes = [
            (sent_nothing, _why_none_sent(config)),
            (decoded_nothing & ~sent_nothing, f"no upload was decoded, as {why_lost}"),
        ]
        return [f"Nothing was learned{_in_which(trials)}: {cause}" for trials, cause in causes if trials.any()]
    initial_objective = result.metrics["objective"][result.metrics["round"] == 0]
    if config["policy"]["name"] == "multi_round" and config["policy"]["C"] > config["rounds"]:
        return ["Nothing was learned: the run ended before the first aggregation. Raise rounds to at least policy.C."]
    if "staleness" in result.metrics and (objective == initial_objective).all():
        buffer = config["aggregation"].get("buffer")
        return [f"Nothing was learned: the buffer never held {buffer or 'N'} updates. Lower aggregation.buffer."]
    if "warmup" in config["algorithm"] and np.isnan(result.final("duality_gap")).all():
        return [f"Only the FedAvg warm-up ran, not {config['algorithm']['name']}. Raise rounds past algorithm.warmup."]
    first, last = initial_objective.mean(), objective.mean()
    if last - first > abs(first):
        return [f"The objective rose from {first:.3g} to {last:.3g}, so training is diverging. {advice}"]
    return []


def _in_which(is_affected: np.ndarray) -> str:
    """Words such as " in 2 of 5 trials", or none if all trials are affected."""
    return "" if is_affected.all() else f" in {is_affected.sum()} of {len(is_affected)} trials"


def _why_none_sent(config: Mapping[str, Any]) -> str:
    """The causes that these settings allow for a trial in which nobody was scheduled."""
    config = with_defaults(config)
    causes = f"no UE was available, or policy={config['policy']['name']} scheduled none."
    if config["downlink"]["name"] not in ("ideal", "constant"):
        causes += f" A UE that misses the broadcast of downlink={config['downlink']['name']} is not available."
    if config["aggregation"].get("concurrency") and config["availability"]["name"] != "always":
        causes += " Absent UEs keep their jobs, and may hold all of aggregation.concurrency. Raise it."
    return causes


def missing_value_notes(result: Result) -> list[str]:
    """A note for each metric whose final mean leaves out trials, and for each of the user's that has no value."""
    notes = []
    for name in (*result.metrics, "decoding_rate") if result.status == "complete" else ():
        is_known = np.isfinite(result.final(name))
        missing = f"{name} has no finite value at the end of {np.count_nonzero(~is_known)} of {len(is_known)} trials"
        if name in ("fairness", "decoding_rate", "staleness"):  # A warning says if some trials decoded nothing.
            continue
        if name in result.summary["final"] and not is_known.all():
            notes.append(f"{missing}, so its mean is of the other {np.count_nonzero(is_known)}.")
        elif name in (result.config.get("metrics") or ()) and not is_known.any():
            notes.append(f"{missing}, so it has no mean.")
    return notes


def _accuracy_warnings(final: Mapping[str, Any], data: Mapping[str, Any]) -> list[str]:
    """A warning if the accuracy flatters the model."""
    accuracy, lowest_recall = (final.get(name, {}).get("mean", np.nan) for name in ("accuracy", "lowest_recall"))
    fault = accuracy_fault(accuracy, lowest_recall, data.get("test_class_counts"))
    return [f"The accuracy {fault}. Judge this run by balanced_accuracy."] if fault else []


def headline(result: Result) -> str:
    """The main settings, in one line."""
    config = result.config
    choices = ", ".join(config[group]["name"] for group in ("model", "algorithm", "policy"))
    name = f"{config['name']}: " if config["name"] else ""
    uplink = with_defaults(config)["uplink"]
    radio = [f"K={config['K']}", f"N={config['N']}"]
    if uplink["name"] != DEFAULT_CHOICES["uplink"]:
        radio.append(f"{uplink['name']} uplink")
    if "_target_" in uplink or "theta" not in resolve("uplink", uplink).create().idle_keys():
        radio.append(f"theta={config['theta']:g} dB")
    if config.get("cells", 1) > 1:
        radio.append(f"{config['cells']} cells")
    if "staleness" in result.metrics:
        radio.append("buffered")
    return f"{name}{choices} on {result.summary['data']['source']}, {', '.join(radio)}"


def brief(result: Result) -> str:
    """The outcome of a sweep's job, in one line."""
    summary, final = result.summary, result.summary["final"]
    means = [
        f"{name.replace('_', ' ')} {final[name]['mean']:.4g}"
        for name in (summary["metric"], "sum_error" if "sum_error" in final else "decoding_rate")
        if name in final
    ]
    if "decoding_rate" in final and "sum_error" not in final:
        means[-1] += prediction_in_brief(summary.get("theory") or {})
    return ". ".join(filter(None, [", ".join(means), *summary["warnings"]]))


def report(result: Result) -> str:
    """The few lines that are printed at the end of a run."""
    summary, config = result.summary, result.config
    trials = "1 trial" if config["trials"] == 1 else f"{config['trials']} trials"
    rounds = f"up to {config['rounds']}" if summary.get("ended_early") else config["rounds"]
    entries = _metric_entries(summary) | _upload_entries(summary) | _cost_entries(result)
    if summary.get("clients_trained"):
        entries["clients"] = f"trained {summary['clients_trained']}"
    if summary.get("fast_paths") is not None:  # Earlier releases did not record them.
        entries["code_path"] = _code_path(summary)
    if result.folder:
        entries["files"] = str(result.folder)
    lines = [f"{headline(result)}, {trials} of {rounds} rounds"]
    lines += [f"  {name.replace('_', ' '):<12} {text}" for name, text in entries.items()]
    return "\n".join(lines + summary["warnings"])


def _code_path(summary: Mapping[str, Any]) -> str:
    """The report's words on whether the plain code ran, or what stood in for it."""
    words = "plain, because fast=false"
    if summary["config"]["fast"]:
        words = f"fast: {', '.join(summary['fast_paths'])} (fast=false runs the plain code)"
    if summary.get("changed_path"):
        words += "; rounds from before a resume ran on the other path"
    return words


def _metric_entries(summary: Mapping[str, Any]) -> dict[str, str]:
    """The report's lines on the final model, by their headings."""
    final, metric = summary["final"], summary["metric"]
    entries = {}
    if "sum_error" in final:
        entries["sum_error"] = f"{_format_mean(final['sum_error'])}: the sums' squared error, over their own square"
    if metric in final:
        entries[metric] = _format_mean(final[metric])
        if metric == "accuracy" and _shows_balanced_accuracy(summary):
            entries["balanced"] = f"{_format_mean(final['balanced_accuracy'])}, the mean recall of the classes"
        worst = summary.get("worst_class")
        if worst and _stands_out(worst, summary):
            entries["worst class"] = f"{worst['class']!r}, with an accuracy of {worst['accuracy']:.4f}"
        entries["test set"] = _test_set_error(summary["data"]["test_samples"], metric, final[metric]["mean"])
    for name in ("duality_gap", "beta", "validation_loss", *(summary["config"].get("metrics") or ())):
        if name in final:
            entries[name] = _format_mean(final[name])
    return entries


def _upload_entries(summary: Mapping[str, Any]) -> dict[str, str]:
    """The report's lines on the decoding rate, its prediction and the staleness, by their headings."""
    final, prediction = summary["final"], summary.get("theory")
    entries = {}
    if "decoding_rate" in final:
        entries["decoded"] = f"{_format_mean(final['decoding_rate'])} of the uploads"
        if "sum_error" in final:
            entries["decoded"] += ", with faint ones counted in full"
        if prediction:
            entries["predicted"] = prediction_in_full(prediction)
    if "staleness" in final:
        entries["staleness"] = f"{_format_mean(final['staleness'])} steps of the AP"
    return entries


def _cost_entries(result: Result) -> dict[str, str]:
    """The report's lines on time, energy and bits, by their headings."""
    summary, link = result.summary, result.summary.get("link", {})
    if not all(cost in summary["final"] for cost in COSTS):
        return {}
    seconds, joules, bits = (summary["final"][cost]["mean"] for cost in COSTS)
    megabits = amount(bits / 1e6)
    entries = {}
    if link.get("no_finite_mean"):
        median_seconds = _format_median(result.final("seconds"), "seconds")
        median_joules = _format_median(result.final("joules"), "joules")
        entries["cost"] = f"{median_seconds}, {median_joules} and {megabits} Mbit"
        entries["medians"] = f"are given, as {link['no_finite_mean']}"
    else:
        entries["cost"] = f"{amount(seconds)} seconds, {amount(joules)} joules and {megabits} Mbit in a mean trial"
    if link.get("rate"):
        entries["rate"] = link["rate"]
    if summary.get("report_share"):
        entries["reports"] = (
            f"{summary['report_share']:.0%} of the seconds. They come first, and no deadline cuts them."
        )
    return entries


def _format_median(values: np.ndarray, unit: str) -> str:
    low, median, high = map(amount, np.nanquantile(values, [0.25, 0.5, 0.75]))
    return f"a median of {median} {unit} (quartiles {low} and {high})"


def _shows_balanced_accuracy(summary: Mapping[str, Any]) -> bool:
    """Whether to report the balanced accuracy: if there is a warning, or it is more than a point off the plain one."""
    final = summary["final"]
    if "balanced_accuracy" not in final:
        return False
    return bool(summary["warnings"]) or abs(final["accuracy"]["mean"] - final["balanced_accuracy"]["mean"]) > 0.01


def _stands_out(worst: Mapping[str, Any], summary: Mapping[str, Any]) -> bool:
    """Whether the accuracy on the worst class is at least five points below that on all."""
    return "accuracy" in summary["final"] and worst["accuracy"] <= summary["final"]["accuracy"]["mean"] - 0.05


def _test_set_error(samples: int, metric: str, mean: float) -> str:
    """The report's words on the sampling error of the test set, which the interval over trials leaves out."""
    if metric != "accuracy":
        return f"{samples:,} samples, whose own sampling error comes on top"
    low, high = proportion_interval(mean, samples)
    return f"{samples:,} samples, so on new data the accuracy may be {low:.4f} to {high:.4f} (95% CI)"


def _format_mean(interval: Mapping[str, Any]) -> str:
    """A final mean with its 95% interval, or with the reason that it has none."""
    mean = interval["mean"]
    if abs(mean) >= 100:
        number_format = ".6g"
    elif abs(mean) >= 0.01 or mean == 0:
        number_format = ".4f"
    else:
        number_format = ".3g"
    text = format(mean, number_format)
    if interval["low"] is None:
        return f"{text} (one trial, so no interval)"
    half_width = interval["high"] - mean
    if not half_width:
        return f"{text} (the same in every trial)"
    return f"{text}{format_margin(half_width, number_format)} (95% CI)"
