import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from fedwireless import theory
from fedwireless.core.errors import ConfigError

families = pytest.mark.parametrize("family", theory.FAMILIES)


@families
@pytest.mark.parametrize("K", [10, 11, 100, 1000])
def test_pf_is_a_probability_falls_with_theta_and_beats_rs(K, family):
    at = {"K": K, "theta": np.arange(-200, 201, 10), "family": family}
    rates = theory.decoding_rate("pf", **at)
    assert np.all((rates > 0) & (rates <= 1))
    assert np.all(np.diff(rates) <= 0)
    assert np.all(rates >= theory.decoding_rate("rs", **at))


@families
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "extreme",
    [
        {"K": 1, "N": 1},
        {"K": 50, "N": 50},
        {"K": 100_000, "N": 1000},
        {"K": 10_000_000, "N": 1},
        {"alpha": 2 + 1e-9},
        {"alpha": 8},
        {"alpha": 100, "noise": 1},
        {"noise": 1e300},
        {"N": 100, "K": 200, "N_ref": 1},
        {"payload": 1e-9, "beta": 1e-30},
    ],
    ids=str,
)
def test_extremes(extreme, family):
    at = {"theta": [-5000, -200, 0, 200, 5000], "family": family, **extreme}
    for policy in theory.POLICIES:
        rates = theory.decoding_rate(policy, **at)
        assert np.all((rates >= 0) & (rates <= 1))
        assert np.all(np.diff(rates) <= 0)
        assert np.all(theory.required_rounds(policy, **at) > 0)


@families
@pytest.mark.parametrize("policy", ["rs", "pf", "ns"])
def test_spectrum_rule(policy, family):
    # Four times the subchannels and half the bits: a threshold of (1 + 1)² − 1, a quarter of the noise.
    ruled = theory.decoding_rate(policy, theta=0, N=20, N_ref=5, payload=0.5, noise=4e-6, family=family)
    direct = theory.decoding_rate(policy, theta=10 * np.log10(3), N=20, noise=1e-6, family=family)
    assert ruled == pytest.approx(direct)


@pytest.mark.parametrize(
    ("policy", "C", "share"),
    [
        ("rs", 3, 0.1),
        ("rr", 3, 0.1),
        ("pf", 3, 0.1),
        ("ns", 3, 1),
        ("one_shot", 3, 0.01),
        ("multi_round", 3, 0.3),
        ("multi_round", 30, 1),
    ],
)
def test_success_is_decoding_times_the_share_scheduled(policy, C, share):
    assert theory.success_probability(policy, C=C) == pytest.approx(share * theory.decoding_rate(policy))


def test_arguments_broadcast():
    rates = theory.decoding_rate("pf", theta=[[0], [5]], K=np.array([20.0, 30.0, 40.0]), N=np.int32(4))
    assert rates.shape == (2, 3)
    assert rates[1, 2] == theory.decoding_rate("pf", theta=5, K=40, N=4, N_ref=None, family="refined")
    assert type(theory.decoding_rate("pf")) is float
    assert theory.decoding_rate("pf", theta=[]).shape == (0,)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"alpha": 2}, "alpha must be a number, above 2"),
        ({"K": [10, 20.5, 30]}, "K=20.5 .* whole number"),
        ({"K": 10**8}, "at most 10,000,000"),
        ({"K": True}, "K must be"),
        ({"K": [20, 5]}, "N must be at most K=5"),
        ({"theta": [0, np.nan]}, "theta must be a number"),
        ({"theta": "high"}, "theta must be a number"),
        ({"theta": [[0, 1], [2]]}, "theta must be a number"),
        ({"noise": [0, -1]}, "noise must be a number, at least 0"),
        ({"beta": 1}, "beta must be a number, above 0 and below 1"),
        ({"epsilon": 600}, "epsilon must be below n=500"),
        ({"family": "exact"}, "family must be one of paper, refined"),
        ({"thetta": 1}, "Did you mean 'theta'"),
        ({"theta": [0, 1], "K": [10, 20, 30]}, r"theta has shape \(2,\), K has shape \(3,\)"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ConfigError, match=message):
        theory.decoding_rate("rs", **settings)


def test_a_policy_without_a_formula_is_refused():
    with pytest.raises(ConfigError, match="Allowed: rs, rr, pf, ns, one_shot, multi_round"):
        theory.decoding_rate("age")


def test_no_heavy_imports():
    code = "import sys, fedwireless.theory; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parents[2], text=True)
    assert not {"torch", "numba", "pandas", "hydra", "mpmath"} & set(modules.split())
