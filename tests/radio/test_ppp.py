import numpy as np
import pytest
from helpers import assert_mean
from scipy import integrate, spatial, stats

from fedwireless import make_radio
from fedwireless.core.geometry import Tessellation, far_field


def channel(K=2000, **options):
    return make_radio(K=K, N=1, channel=options).channel


def test_ues_are_uniform_in_their_voronoi_cells():
    rng = np.random.default_rng(0)
    cells = Tessellation(1e-4, rng)
    nearest = spatial.KDTree(cells.aps)
    scattered = rng.uniform(-400, 400, (400_000, 2))
    owners = nearest.query(scattered)[1]
    for cell in (0, 3):
        points = cells.aps[cell] + cells.sample(np.full(4000, cell), rng)
        assert (nearest.query(points)[1] == cell).all()
        for axis in (0, 1):
            assert stats.ks_2samp(points[:, axis], scattered[owners == cell, axis]).pvalue > 1e-3


def test_aps_have_the_given_density():
    rng = np.random.default_rng(0)
    counts = [np.sum(np.hypot(*Tessellation(4e-4, rng).aps[1:].T) < 100) for _ in range(200)]
    assert_mean(counts, 4e-4 * np.pi * 100**2)


def test_far_field_is_the_integral_of_the_path_gain():
    expected = integrate.quad(lambda r: 1e-4 * 2 * np.pi * r * r**-3, 400, np.inf, epsabs=0)[0]
    assert far_field(400, 1e-4, 3) == pytest.approx(expected)


def test_mean_interference_is_one_ue_of_each_other_cell():
    # With a huge m the fading is gone, and with K = 1 so is the choice of UE.
    network = make_radio(K=1, N=1, noise=1e-9, channel={"nakagami_m": 1e12}).channel
    expected = network.layout.gains[1:].sum() + network.layout.far_field + 1e-9
    np.testing.assert_allclose(network.draw(3).interference, expected, rtol=1e-4)


def test_path_gain_follows_the_distance():
    layout = channel().layout
    np.testing.assert_allclose(layout.gains[0], np.hypot(*layout.ues.T) ** -3.8)


def test_power_control_with_its_cap():
    plain, controlled = channel().layout, channel(power_control=0.5, max_power_db=3, reference_distance=30).layout
    distances = np.hypot(*plain.ues.T)
    expected = np.minimum((distances / 30) ** 1.9, 10**0.3)
    assert 0.1 < np.mean(expected == 10**0.3) < 0.9
    np.testing.assert_allclose(controlled.gains[0], expected * distances**-3.8)

    # An interferer's power follows the distance to its own AP.
    points = plain.cells.sample(np.full(2000, 5), np.random.default_rng(0))
    powers = np.minimum((np.hypot(*points.T) / 30) ** 1.9, 10**0.3)
    assert stats.ks_2samp((controlled.gains[5] / plain.gains[5]).round(9), powers.round(9)).pvalue > 1e-3


def test_shadowing_is_log_normal_for_all_cells():
    plain, shadowed = channel().layout, channel(shadowing_db=8).layout
    for cell in (0, 7):
        decibels = 10 * np.log10(shadowed.gains[cell] / plain.gains[cell])
        assert stats.kstest(decibels, stats.norm(0, 8).cdf).pvalue > 1e-3
    assert shadowed.far_field / plain.far_field == pytest.approx(stats.lognorm(0.8 * np.log(10)).mean())


@pytest.mark.parametrize("correlation", [0, 0.9])
@pytest.mark.parametrize("m", [0.5, 1, 3])
def test_fading_is_nakagami(m, correlation):
    drawn = channel(nakagami_m=m, correlation=correlation).draw(5)
    assert stats.kstest(drawn.signal[-1] / drawn.path_gain, stats.gamma(m, scale=1 / m).cdf).pvalue > 1e-3


def test_powers_correlate_as_rho_to_twice_the_lag():
    drawn = channel(K=20_000, correlation=0.8).draw(4)
    fading = drawn.signal / drawn.path_gain - 1
    assert_mean((fading[0] * fading[1:]).T, 0.8 ** (2 * np.arange(1, 4)))


def test_mobile_ues_move_within_the_same_cell():
    gains = channel(mobile=True).draw(2).path_gain
    assert abs(stats.spearmanr(*gains).statistic) < 4 / np.sqrt(2000)
    assert stats.ks_2samp(gains[1], channel().layout.gains[0]).pvalue > 1e-3
