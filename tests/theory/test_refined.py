import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import binom

from fedwireless import theory

THETAS = [-25, -10, 0, 10, 20]


@pytest.mark.parametrize(
    ("policy", "simulated", "tolerance"),
    [
        ("rs", [0.986, 0.832, 0.522, 0.218, 0.073], 0.02),
        ("rr", [0.986, 0.832, 0.522, 0.218, 0.073], 0.02),
        ("pf", [0.999, 0.970, 0.792, 0.408, 0.146], 0.02),
        ("ns", [0.590, 0.175, 0.058, 0.018, 0.005], 0.03),
    ],
)
def test_close_to_a_simulation_of_6000_voronoi_layouts(policy, simulated, tolerance):
    assert theory.decoding_rate(policy, theta=THETAS) == pytest.approx(simulated, abs=tolerance)


def by_quadrature(threshold, alpha, noise=0.0, load=1, others_in_cell=((0, 1.0),)):
    """The rate with Exp(1) fading, as a plain integral over the link's distance."""

    def conditional(s):
        def blocks(y):
            return 1 / (1 + (y / s) ** (alpha / 2) / threshold)

        other_cells = quad(lambda y: -np.expm1(-2.4 * y) * blocks(y), 0, np.inf)[0]
        blocks_in_cell = quad(lambda y: 1.25 * np.exp(-1.25 * y) * blocks(y), 0, np.inf)[0] if load > 1 else 0
        quiet = sum(chance * (1 - blocks_in_cell) ** count for count, chance in others_in_cell)
        return quiet * np.exp(-load * other_cells - threshold * noise * (s / (np.pi * 1e-4)) ** (alpha / 2))

    return quad(lambda s: 1.25 * np.exp(-1.25 * s) * conditional(s), 0, 25, epsabs=1e-7)[0]


@pytest.mark.parametrize(("theta", "alpha", "noise"), [(-10, 3.8, 0), (10, 3.8, 1e-7), (0, 3, 1e-5), (0, 8, 0)])
def test_rs_is_the_integral_over_distance(theta, alpha, noise):
    rate = theory.decoding_rate("rs", theta=theta, alpha=alpha, noise=noise)
    assert rate == pytest.approx(by_quadrature(10 ** (theta / 10), alpha, noise), abs=1e-5)


def test_ns_counts_the_ues_that_share_a_subchannel():
    # Five UEs on two subchannels: two of them have one neighbour, and three have two.
    expected = by_quadrature(0.1, 3.8, load=2.5, others_in_cell=[(1, 0.4), (2, 0.6)])
    assert theory.decoding_rate("ns", theta=-10, K=5, N=2) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("K", "N"), [(2, 1), (100, 10), (100, 99), (1000, 1), (100_000, 1000)])
def test_pf_takes_the_top_n_when_noise_dominates(K, N):
    # With so few APs, x = θ·r^α·noise is the whole story, and equals (s/0.001)² here.
    density, noise = 1e-8, 1e6 * (np.pi * 1e-8) ** 2
    s = np.linspace(0, 0.006, 601)
    chance = np.exp(-((s / 0.001) ** 2))
    decoded = binom.sf(np.arange(N)[:, None], K, chance).mean(axis=0)  # E[min(N, Binomial)]/N
    values = 1.25 * np.exp(-1.25 * s) * decoded
    expected = (values.sum() - values[0] / 2) * s[1]
    rate = theory.decoding_rate("pf", K=K, N=N, alpha=4, density=density, noise=noise)
    assert rate == pytest.approx(expected, rel=2e-3)


def test_one_shot_has_the_whole_band():
    wide = 10 * np.log10(101**0.1 - 1)
    rate = theory.decoding_rate("one_shot", theta=20, N=10, noise=1e-8)
    assert rate == pytest.approx(theory.decoding_rate("rs", theta=wide, noise=1e-7))


@pytest.mark.parametrize("policy", ["pf", "ns"])
def test_a_subchannel_for_every_ue_is_rs(policy):
    at = {"K": 7, "N": 7, "theta": THETAS}
    assert theory.decoding_rate(policy, **at) == pytest.approx(theory.decoding_rate("rs", **at))


def test_rate_falls_as_a_power_of_a_high_threshold():
    rates = theory.decoding_rate("pf", theta=[100, 140, 180, 220], alpha=4)
    assert rates[1:] / rates[:-1] == pytest.approx(0.01, rel=1e-3)


def test_interference_is_a_constant_as_alpha_nears_2():
    # The far field swamps the rest: J = 2/(α − 2) = 10⁶, so the rate is 1.25/(1.25 + θ·J).
    rates = theory.decoding_rate("rs", theta=[-70, -60, -50], alpha=2 + 2e-6)
    assert rates == pytest.approx(1.25 / (1.25 + np.array([0.1, 1, 10])), rel=1e-4)
