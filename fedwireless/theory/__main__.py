"""``python -m fedwireless.theory K=100 N=10 theta=15``: the predictions for one setting, as a table."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from fedwireless import theory
from fedwireless.core import options
from fedwireless.core.console import exit_status
from fedwireless.core.errors import ConfigError
from fedwireless.theory.settings import MAX_SAMPLED_ALPHA, Setting

# For each column of an average UE's table, its function and its meaning.
_COLUMNS = {
    "decoding": (theory.decoding_rate, "P(decoded | scheduled)."),
    "success": (theory.success_probability, "P(decoded and scheduled), for one UE and one aggregation."),
    "rounds": (theory.required_rounds, "Rounds to the gap epsilon. A scaling law, not a guarantee."),
    "normalised": (theory.normalised_rounds, "Rounds over log(n/epsilon)."),
    "low limit": (theory.low_threshold_rounds, "Normalised rounds if every scheduled update is decoded."),
    "high limit": (theory.high_threshold_rounds, "Normalised rounds by the asymptote for large theta."),
    "best N": (theory.best_N, "The N with the fewest rounds on the same total spectrum."),
}
_CLASSIC_POLICIES = ("rs", "rr", "pf")
_QUANTILES = {"5% of UEs": 0.05, "median UE": 0.5, "95% of UEs": 0.95}
_PER_UE_COLUMNS = {
    "5%, median, 95%": "per_ue: quantiles of decoding, over the UEs of all layouts.",
    "gap left": "per_ue: the share of the gap left after the given rounds. Its choices minimise this.",
}
_FAMILY_MEANINGS = {
    "paper": "the corollaries as printed; assumes an average UE",
    "refined": "decoding close to simulation; assumes an average UE",
    "per_ue": "each UE on its own, with the fixed damping of cocoa",
}


def main(arguments: Sequence[str]) -> int:
    """Print the tables or the help, and return the exit status."""

    def command() -> int:
        if "-h" in arguments or "--help" in arguments:
            print(_help())
        else:
            print(_report(_parse(arguments)))
        return 0

    return exit_status(command)


def _parse(arguments: Sequence[str]) -> dict[str, Any]:
    """Read arguments of the form key=value."""
    values = {}
    for argument in arguments:
        key, equals, text = argument.partition("=")
        if not (key and equals):
            raise ConfigError(f"Cannot read '{argument}': write key=value, as in theta=15. See --help.")
        values[key] = _parse_value(text)
    return values


def _parse_value(text: str) -> int | float | str | None:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return None if text == "null" else text


def _report(given: dict[str, Any]) -> str:
    """Write out the settings, V and Z, and a table for the family that was given, or else for each family."""
    settings = options.checked(Setting, given)
    settings["N_ref"] = settings["N_ref"] or settings["N"]
    lines = [
        " ".join(f"{key}={value:.10g}" for key, value in settings.items() if key != "family"),
        f"V = {theory.V(**settings):.6g}, Z = {theory.Z(**settings):.6g}",
    ]
    families = [settings["family"]] if "family" in given else list(_FAMILY_MEANINGS)
    for family in families:
        lines += ["", f"{family}: {_FAMILY_MEANINGS[family]}"]
        if family != "per_ue":
            lines += _average_ue_table(settings | {"family": family})
        elif settings["alpha"] > MAX_SAMPLED_ALPHA:
            lines.append(f"No table, and so no advice: it needs alpha at most {MAX_SAMPLED_ALPHA}.")
        else:
            lines += _per_ue_table(settings | {"family": family})
    return "\n".join(lines)


def _per_ue_table(settings: dict[str, Any]) -> list[str]:
    """Return the lines of the table for the family ``per_ue``, with its advice on N."""
    rows = [["policy", "decoding", *_QUANTILES, "rounds", "gap left", "best N"]]
    advice = []
    for policy in theory.POLICIES:
        rates = theory.ue_decoding_rates(policy, **settings)
        quantiles = np.quantile(rates, list(_QUANTILES.values()))
        rate_cells = [f"{rate:.4f}" for rate in (rates.mean(), *quantiles)]
        gap = _format_number(theory.remaining_gap(policy, **settings))
        rounds = _cell("rounds", policy, settings)
        best_n = _cell("best N", policy, settings)
        rows.append([policy, *rate_cells, rounds, gap, best_n])
        if policy in _CLASSIC_POLICIES:
            advice.append(f"N={best_n} for {policy}")
    return [
        *_aligned(rows),
        f"{_fastest_sentence(settings)} This family does not tell rr from rs.",
        f"Advice for {settings['rounds']} rounds on this spectrum (N_ref={settings['N_ref']}): {', '.join(advice)}.",
    ]


def _average_ue_table(settings: dict[str, Any]) -> list[str]:
    """Return the lines of the table for the family ``paper`` or ``refined``, with warnings on its limits."""
    rows = [["policy", *_COLUMNS]]
    for policy in theory.POLICIES:
        cells = [_cell(column, policy, settings) for column in _COLUMNS]
        rows.append([policy, *cells])
    lines = [
        *_aligned(rows),
        _fastest_sentence(settings),
        "This best N can leave distant UEs unheard. Train at that of per_ue.",
    ]
    if settings["family"] == "paper":
        lines.append("The high limit of pf is the printed remark, which Corollary 3 does not support.")
        if settings["noise"]:
            lines.append("The printed noise terms are far too small. Use the refined table.")
    return lines


def _aligned(rows: list[list[str]]) -> list[str]:
    return [row[0].ljust(12) + "".join(cell.rjust(12) for cell in row[1:]) for row in rows]


def _fastest_sentence(settings: dict[str, Any]) -> str:
    classic = theory.fastest_policy(among=_CLASSIC_POLICIES, **settings)
    return f"Fastest: {theory.fastest_policy(**settings)}. Of rs, rr and pf: {classic}."


def _cell(column: str, policy: str, settings: dict[str, Any]) -> str:
    if column == "best N":
        return "-" if policy == "one_shot" else str(theory.best_N(policy, **settings))
    function, _ = _COLUMNS[column]
    return _format_number(function(policy, **settings))


def _format_number(value: float | np.ndarray) -> str:
    return f"{value:,.0f}" if 1e3 <= value < 1e8 else f"{value:#.4g}"


def _help() -> str:
    lines = [
        "Predict decoding rates and rounds to convergence for each policy, without simulating.",
        "",
        "Usage:   python -m fedwireless.theory [key=value ...]",
        "Example: python -m fedwireless.theory K=100 N=10 theta=15",
        "",
        "Keys, with their defaults. All families are shown unless family is given.",
        *(options.help_entry(name, field) for name, field in options.options_of(Setting).items()),
        "",
        "Columns:",
        *(f"  {name:<32}{meaning}" for name, (_, meaning) in _COLUMNS.items()),
        *(f"  {name:<32}{meaning}" for name, meaning in _PER_UE_COLUMNS.items()),
    ]
    return "\n".join(lines)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
