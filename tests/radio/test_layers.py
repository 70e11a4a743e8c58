"""``mimo`` and ``noma``, against reference values and against explicit channels."""

import numpy as np
import pytest
from scipy import stats

import fedwireless
from fedwireless import make_radio
from fedwireless.core.errors import ConfigError
from fedwireless.radio.channels.small_scale import ArrayFading

THETAS = np.array([-10, 0, 10, 20])


def mimo(antennas, layers):
    return {"name": "mimo", "antennas": antennas, "layers": layers}


def rates(uplink, thetas, layouts=300):
    """The mean over layouts, and its standard error."""
    each = []
    for trial in range(layouts):
        masks = make_radio(uplink=uplink, theta=thetas[0], trial=trial).run(6)
        each.append([np.mean(masks.sinr_db[masks.scheduled] > theta) for theta in thetas])
    return np.mean(each, axis=0), stats.sem(each)


@pytest.mark.parametrize(
    ("uplink", "thetas", "expected"),
    [
        (mimo(4, 1), THETAS, [0.970, 0.803, 0.429, 0.155]),
        (mimo(16, 4), THETAS, [0.962, 0.752, 0.358, 0.120]),
        ("noma", [-10], [0.731]),
        ("noma", [10], [0.099]),
    ],
)
@pytest.mark.release
def test_the_reference_rates(uplink, thetas, expected):
    mean, error = rates(uplink, thetas)
    assert (np.abs(mean - expected) < 3 * np.hypot(error, 0.004)).all()


def complex_normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


@pytest.mark.parametrize(
    ("policy", "antennas", "layers"), [("rs", 4, 3), ("best_channel", 3, 3), ("best_channel", 8, 2)]
)
def test_zero_forcing_matches_explicit_matrices(policy, antennas, layers):
    radio = make_radio(uplink=mimo(antennas, layers), policy=policy, K=6, N=1, noise=1e-8)
    masks, layout, rng, explicit = radio.run(2000), radio.channel.layout, np.random.default_rng(1), []
    for _ in range(2000):
        own = complex_normal(rng, antennas, 6) * np.sqrt(layout.gains[0])
        worth = rng.random(6) if policy == "rs" else np.linalg.norm(own, axis=0)
        filters = np.linalg.pinv(own[:, np.argsort(worth)[-layers:]])[rng.integers(layers)]
        gains = rng.permuted(layout.gains[1:], axis=1)[:, :layers].ravel()
        others = complex_normal(rng, antennas, len(gains)) * np.sqrt(gains)
        white = (1e-8 + layers * layout.far_field) * np.linalg.norm(filters) ** 2
        explicit.append(-10 * np.log10(np.linalg.norm(filters @ others) ** 2 + white))
    ours = masks.sinr_db[masks.scheduled].reshape(2000, layers)[np.arange(2000), rng.integers(layers, size=2000)]
    assert stats.ks_2samp(ours, explicit).pvalue > 0.001


@pytest.mark.parametrize("nakagami_m", [1, 2.5])
def test_correlated_antennas_keep_their_law(nakagami_m):
    first, _, third = ArrayFading(40_000, nakagami_m, 0.8, np.random.default_rng(0), 4).draw(3)
    assert stats.kstest(third, stats.gamma(4 * nakagami_m, scale=1 / nakagami_m).cdf).pvalue > 0.001
    assert np.corrcoef(first, third)[0, 1] == pytest.approx(0.8**4, abs=4 / np.sqrt(40_000))


def on_trace(sinr_db, **settings):
    np.savez("trace.npz", sinr_db=sinr_db)
    channel = {"name": "trace", "path": "trace.npz"}
    return make_radio(channel=channel, K=sinr_db.shape[1], policy="rr", **settings).run(len(sinr_db))


def test_two_ues_are_cancelled_with_the_reference_chances():
    sinr = np.random.default_rng(0).exponential([100, 10], (40_000, 2))
    decoded = on_trace(10 * np.log10(sinr), uplink="noma", N=1).decoded
    np.testing.assert_allclose(decoded.mean(axis=0), [0.974, 0.889], atol=4 * np.sqrt(0.1 / 40_000))


@pytest.mark.parametrize("pairing", ["policy", "strong_weak"])
def test_cancellation_matches_a_plain_loop(pairing):
    sinr = 10 ** np.random.default_rng(0).normal(1, 1, (200, 6))
    masks = on_trace(10 * np.log10(sinr), uplink={"name": "noma", "layers": 3, "pairing": pairing}, N=2, theta=1)
    for powers, decoded in zip(sinr, masks.decoded, strict=True):
        ranked, expected = np.argsort(-powers), []
        for group in ([0, 2, 4], [1, 3, 5]) if pairing == "policy" else (ranked[[0, 3, 4]], ranked[[1, 2, 5]]):
            left = sorted(group, key=lambda ue: powers[ue])
            while left and powers[left[-1]] / (1 + powers[left[:-1]].sum()) > 10**0.1:
                expected.append(left.pop())
        assert sorted(expected) == np.flatnonzero(decoded).tolist()
    assert 0.1 < masks.decoded.mean() < 0.9


@pytest.mark.parametrize("uplink", [mimo(1, 1), {"name": "noma", "layers": 1}])
@pytest.mark.parametrize("channel", ["ppp", "cell"])
def test_one_antenna_and_one_layer_are_the_threshold_uplink(uplink, channel):
    ours, plain = (
        make_radio(uplink=one, channel=channel, policy="pf", theta=15).run(30) for one in (uplink, "threshold")
    )
    np.testing.assert_equal(ours, plain)


class Few(fedwireless.Policy):
    def select(self, view):
        return np.arange(view.round % (self.cell.slots + 1))


@pytest.mark.parametrize("uplink", [mimo(4, 3), {"name": "noma", "layers": 3}])
@pytest.mark.parametrize("policy", ["rs", "rr", "pf", "age", "multi_round", "oort", Few])
def test_policies_fill_the_layers_and_a_run_resumes(tiny, uplink, policy):
    settings = tiny | {"uplink": uplink, "policy": policy, "K": 12, "N": 2, "channel.correlation": 0.5, "trials": 1}
    fedwireless.run(**settings | {"rounds": 5}, folder="run", save_masks=True)
    resumed, whole = fedwireless.run(resume="run", rounds=14), fedwireless.run(**settings | {"rounds": 14})
    np.testing.assert_equal(resumed.metrics, whole.metrics)
    assert whole.final("scheduled") == (42 if policy is Few else 84) and whole.final("decoded") > 0
    assert "no formula for uplink" in whole.summary["theory"]["declined"]


@pytest.mark.parametrize("uplink", [mimo(4, 2), "noma"])
def test_an_ideal_channel_delivers_every_layer(uplink):
    assert make_radio(uplink=uplink, channel="ideal").run(5).decoded.sum() == 100


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"uplink": mimo(2, 3)}, "at most one UE for each antenna"),
        ({"uplink": mimo(16, 11)}, "need 110 UEs in each round, and K=100"),
        ({"uplink": "noma", "N": 51}, "need 102 UEs"),
        ({"uplink": "noma", "policy": "ns"}, "policy=rr"),
        (
            {"uplink": "mimo", "channel": {"name": "trace", "path": "log.csv"}},
            "on 4 antennas, and channel=trace gives one power",
        ),
    ],
)
def test_what_has_no_meaning_is_refused(settings, message):
    for start in (make_radio, fedwireless.run):
        with pytest.raises(ConfigError, match=message):
            start(**settings)
