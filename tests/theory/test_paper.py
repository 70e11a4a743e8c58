import mpmath
import numpy as np
import pytest
from scipy.integrate import quad

from fedwireless import theory

THETAS = [-25, -10, 0, 10, 20]


def test_v_matches_reference_values():
    expected = [0.0083610499, 0.16041026, 0.94406212, 4.4702293, 17.454958]
    assert theory.V(theta=THETAS) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("policy", "expected", "tolerance"),
    [
        ("rs", [0.9917, 0.8618, 0.5144, 0.1828, 0.0542], 5e-5),
        ("rr", [0.9917, 0.8618, 0.5144, 0.1828, 0.0542], 5e-5),
        ("pf", [0.99982568, 0.99304877, 0.8991521, 0.45980558, 0.144279], 1e-8),
        ("ns", [0.5550, 0.1684, 0.0568, 0.0176, 0.0053], 5e-5),
    ],
)
def test_decoding_rates_match_reference_values(policy, expected, tolerance):
    assert theory.decoding_rate(policy, theta=THETAS, family="paper") == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("alpha", [2.5, 3, 8])
@pytest.mark.parametrize("theta", [-20, 0, 20])
def test_v_is_the_printed_integral(theta, alpha):
    reach = 10 ** (theta / 10 * 2 / alpha)
    integral, _ = quad(lambda u: -np.expm1(-12 / (5 * np.pi) * reach * u) / (1 + u ** (alpha / 2)), 0, np.inf)
    assert theory.V(theta=theta, alpha=alpha) == pytest.approx(reach * integral, rel=1e-6)


def test_z_has_a_closed_form_at_alpha_4():
    assert theory.Z(theta=20, alpha=4, K=30, N=4) == pytest.approx(7.5 * 10 * np.pi / 2)


def test_noise_terms_are_as_printed():
    at = {"theta": 10, "alpha": 4, "density": 0.01}
    assert theory.V(noise=3, **at) - theory.V(**at) == pytest.approx(3 * 10 / 0.01 / 4)
    assert theory.Z(noise=3, **at) - theory.Z(**at) == pytest.approx(3 * 10 * 0.01**2 / 2)


def exact_sum(count, v):
    with mpmath.workdps(25 + count // 3):
        return float(sum((-1) ** (i + 1) * mpmath.binomial(count, i) / (1 + v(i)) for i in range(1, count + 1)))


@pytest.mark.parametrize(("K", "theta", "noise"), [(11, 0, 0), (100, -10, 0), (100, 30, 1e-4), (200, 10, 0)])
def test_pf_is_the_alternating_sum_in_extended_precision(K, theta, noise):
    def v(i):  # At α = 4 the integral is one of the auxiliary functions of Si and Ci.
        threshold = i * mpmath.mpf(10) ** (theta // 10)
        x = 12 / (5 * mpmath.pi) * mpmath.sqrt(threshold)
        excluded = mpmath.ci(x) * mpmath.sin(x) + (mpmath.pi / 2 - mpmath.si(x)) * mpmath.cos(x)
        return noise * threshold * 2500 + mpmath.sqrt(threshold) * (mpmath.pi / 2 - excluded)

    rate = theory.decoding_rate("pf", K=K, N=10, theta=theta, alpha=4, noise=noise, family="paper")
    assert rate == pytest.approx(exact_sum(K - 9, v), rel=1e-10)


@pytest.mark.parametrize("alpha", [2.01, 3, 8])
def test_pf_with_1000_ues_has_the_exact_high_threshold_gain(alpha):
    with mpmath.workdps(400):
        powers = [mpmath.mpf(i) ** (2 / mpmath.mpf(alpha)) for i in range(992)]
    at = {"K": 1000, "theta": 600, "alpha": alpha, "family": "paper"}
    gain = theory.decoding_rate("pf", **at) / theory.decoding_rate("rs", **at)
    assert gain == pytest.approx(exact_sum(991, lambda i: powers[i] - 1), rel=1e-9)


def test_one_shot_divides_the_threshold_by_n():
    rate = theory.decoding_rate("one_shot", theta=20, N=10, family="paper")
    assert rate == pytest.approx(1 / (1 + theory.V(theta=10)))
