"""``aggregation=buffered`` and the downlink, against their reference values and a plain loop."""

from pathlib import Path

import numpy as np
import plugins
import pytest
from helpers import assert_mean, finish, make_trial, rounds_of

import fedwireless
from fedwireless import FedWirelessError, Grant, Simulation

pytestmark = pytest.mark.filterwarnings("ignore:power_dbm has no effect")

STRAGGLERS = {"name": "cpu", "ghz": [1, 0.4, 0.25], "cycles_per_sample": 2e8}  # They compute for 1, 2.5 and 4 s.


def buffered(**options):
    return {"aggregation": {"name": "buffered", **options}}


@pytest.fixture
def stragglers(by_the_second):
    return by_the_second | {"N": 2, "compute": STRAGGLERS, "rounds": 7} | buffered(buffer=1)


@pytest.mark.parametrize("more", [{}, {"model": "networks.Normalised"}, {"algorithm.server": "adam"}])
def test_with_nobody_late_it_gives_the_numbers_of_sync(by_the_second, more):
    keys = by_the_second | more | {"partition": "quantity", "trials": 1}
    sync, late = fedwireless.run(**keys).frame(), fedwireless.run(**keys | buffered(buffer=1)).frame()
    np.testing.assert_allclose(late[sync.columns], sync, rtol=1e-5)
    assert (late["staleness"][1:] == 0).all()


def test_the_reference_schedule(stragglers):
    assert [outcome.decoded.tolist() for _, outcome in rounds_of(**stragglers)] == [
        [ue] for ue in (0, 1, 0, 2, 0, 1, 0)
    ]
    metrics = fedwireless.run(**stragglers, trials=1).metrics
    assert metrics["seconds"][1:] == pytest.approx([2, 3.5, 4.5, 5.5, 6.5, 7.5, 8.5])
    assert metrics["staleness"][1:] == pytest.approx(np.cumsum([0, 1, 1, 3, 1, 3, 1]) / np.arange(1, 8))
    assert metrics["joules"][1] == pytest.approx(1 + 0.1 * (1 + 0.4**2 + 0.25**2))  # All three have begun.


@pytest.mark.parametrize("fast", [True, False])
@pytest.mark.parametrize(("size", "limit"), [(1, None), (3, None), (1, 1)])
def test_the_model_is_that_of_a_plain_loop(stragglers, size, limit, fast):
    keys = stragglers | {"partition": "quantity", "rounds": 20} | buffered(buffer=size, max_staleness=limit, decay=0.7)
    trial = make_trial(**keys, fast=fast)
    task, sgd = trial.algorithm.task, trial.algorithm.sgd
    weights, version, jobs, buffer = task.initial.copy(), 0, {}, []
    for number, (_, outcome) in enumerate(rounds_of(**keys)):
        for ue in set(range(3)) - set(jobs):
            jobs[ue] = version, task.train(weights, [ue], number, sgd)[0] - weights
        for ue in outcome.scheduled:
            given, update = jobs.pop(ue)
            if limit is None or version - given <= limit:
                buffer.append((task.sizes[ue], (1 + version - given) ** -0.7 * update))
        if len(buffer) >= size:
            weights = weights + sum(n * update for n, update in buffer) / sum(n for n, _ in buffer)
            version, buffer = version + 1, []
    np.testing.assert_allclose(finish(trial).algorithm.weights, weights, rtol=1e-10)
    assert len(trial.learner.bank.versions) <= 4


def test_only_the_updates_that_count_are_trained_and_error_feedback_takes_a_ue_twice(stragglers):
    trained = []

    class Counting(fedwireless.SgdAlgorithm):
        def train_ues(self, ues, weights, round):
            trained.extend(ues)
            return weights + np.ones((len(ues), 5))

        def combine_updates(self, updates):
            assert sorted(updates.ues) == [0, 0, 0, 1, 2] and not updates.staleness.any()
            self.weights += updates.rows.sum(axis=0)

    keys = stragglers | {"algorithm": Counting, "compression": {"name": "topk", "fraction": 0.2}} | buffered(buffer=5)
    trial = finish(make_trial(**keys))
    assert len(trained) == 5
    assert trial.algorithm.weights.sum() + trial.algorithm.compression.residuals.sum() == pytest.approx(5 * 5)


def test_a_ready_ue_reports_for_free_on_the_model_that_it_was_given(stragglers):
    simulation = Simulation(**stragglers)
    first = Simulation(**stragglers | {"aggregation": "sync"}).clients
    simulation.observe(), simulation.act(), simulation.observe()
    assert simulation.clients.losses([1]) == pytest.approx(first.losses([1]))
    assert simulation.clients.update_norms([1]) == pytest.approx(first.update_norms([1]))
    assert simulation.act().seconds == pytest.approx(1.5) and simulation.weights.any()


def test_concurrency_limits_the_jobs_and_a_job_waits_for_its_ue(by_the_second):
    views = [view for view, _ in rounds_of(**by_the_second | {"K": 6, "rounds": 40} | buffered(concurrency=2))]
    assert {view.available.sum() for view in views} == {2} and np.any([view.available for view in views], axis=0).all()

    Path("spells.csv").write_text("ue,start,end\n0,0,0.5\n0,7,99\n1,0.2,99\n")
    keys = by_the_second | {"compute": STRAGGLERS, "availability": {"name": "trace", "path": "spells.csv"}}
    _, outcome = rounds_of(**keys | buffered(concurrency=1))[0]
    assert (outcome.scheduled.tolist(), outcome.seconds) == ([0], pytest.approx(8))


def test_a_job_that_can_never_be_sent_ends_the_trial(by_the_second):
    Path("spells.csv").write_text("ue,start,end\n0,3,3.5\n")
    keys = by_the_second | {"compute": STRAGGLERS, "availability": {"name": "trace", "path": "spells.csv"}}
    result = fedwireless.run(**keys | buffered() | {"rounds": 100, "eval_every": 50}, trials=1)
    assert (result.final("round"), result.final("scheduled"), result.final("seconds")) == (1, 0, 3)


def test_a_battery_is_asked_only_when_a_job_starts(stragglers):
    result = fedwireless.run(**stragglers, battery={"name": "finite", "joules": 1e-3}, trials=1)
    assert result.per_ue["decoded"].tolist() == [1, 1, 1] and result.final("round") == 3


@pytest.mark.parametrize(("duplex", "seconds"), [("half", 200), ("full", 101)])
def test_full_duplex_overlaps_the_broadcast(by_the_second, duplex, seconds):
    downlink = {"name": "constant", "mbps": 160e-6, "duplex": duplex}
    keys = by_the_second | {"K": 4, "N": 2, "rounds": 100, "downlink": downlink} | buffered()
    assert fedwireless.run(**keys, trials=1).final("seconds") == pytest.approx(seconds)


def test_one_broadcast_is_on_the_air_at_a_time(by_the_second):
    downlink = {"name": "constant", "mbps": 160e-6 / 5, "duplex": "full"}
    keys = by_the_second | {"K": 6, "N": 1, "rounds": 60, "downlink": downlink} | buffered()
    trial = finish(make_trial(**keys))
    spans = np.unique(trial.timeline.spans[trial.timeline.spans[:, 1] == 0, 2:], axis=0)
    assert np.allclose(spans[:, 1] - spans[:, 0], 5) and (spans[1:, 0] >= spans[:-1, 1] - 1e-9).all()


def test_the_noise_rise_lowers_every_sinr(tiny):
    keys = tiny | {"trials": 1, "rounds": 3, "algorithm": "fedavg", "compute": "none", "policy": "rr"} | buffered()
    quiet, loud = (rounds_of(**keys, downlink={"duplex": "full", "noise_rise_db": db}) for db in (0, 10))
    np.testing.assert_allclose([own.sinr for _, own in quiet], [10 * own.sinr for _, own in loud])


@pytest.mark.parametrize(
    ("keys", "numbers", "broadcasts"),
    [({}, 5, 10), ({"algorithm": "scaffold"}, 10, 10), ({"policy": "multi_round", "N": 1}, 5, 5)],
)
def test_a_broadcast_opens_each_aggregation_and_is_not_in_the_bits(by_the_second, keys, numbers, broadcasts):
    downlinks = ("ideal", {"name": "constant", "mbps": 1e-4})
    free, timed = (fedwireless.run(**by_the_second | keys, downlink=own, trials=1) for own in downlinks)
    assert timed.final("seconds") - free.final("seconds") == pytest.approx(broadcasts * 32 * numbers / 100)
    assert (timed.final("bits"), timed.final("joules")) == (free.final("bits"), free.final("joules"))


def downlink_of(trial, **keys):
    radio = fedwireless.make_radio(trial=trial, **keys)
    radio.draw()
    return radio


@pytest.mark.parametrize("channel", [{}, {"mobile": True, "power_control": 1}])
@pytest.mark.release
def test_the_share_that_gets_a_broadcast_on_ppp(channel):
    rng = np.random.default_rng(0)
    sinr = np.array(
        [downlink_of(trial, K=30, N=1, channel=channel).channel.downlink_sinr(0, rng) for trial in range(250)]
    )
    assert_mean((sinr[..., None] >= [1, 10]).mean(axis=1), [0.539, 0.178], slack=0.002)


def test_a_broadcast_in_one_cell_has_its_closed_form(by_the_second):
    keys = by_the_second | {"channel": {"name": "cell", "min_distance": 500}, "bandwidth": 180_000, "rounds": 300}
    played = rounds_of(**keys | {"eval_every": 300}, downlink={"name": "broadcast", "theta": 20, "power_dbm": 25})
    snr_db = 22.666 + 2 - 10 * np.log10(3)  # That of 23 dBm on 180 kHz, at 25 dBm on three times the band.
    assert_mean(np.ravel([view.available for view, _ in played]), np.exp(-(10 ** ((20 - snr_db) / 10))))
    empty = next(outcome for view, outcome in played if not view.available.any())
    assert empty.seconds == pytest.approx(160 / (540_000 * np.log2(101)))


class Slowing(fedwireless.Policy):
    def select(self, view):
        return Grant(view.best(view.signal, 1), speed=0.5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"algorithm": "cocoa"}, "aggregation=buffered .*algorithm=cocoa is not split"),
        ({"algorithm": "scaffold"}, "algorithm=scaffold is not split"),
        ({"algorithm": plugins.Median}, "write train_ues and combine_updates"),
        ({"algorithm.weighting": "inverse_probability"}, "Use algorithm.weighting=size"),
        ({"uplink": "analog"}, "keeps single updates"),
        ({"policy": "multi_round", "N": 1}, "policy=multi_round .*aggregation=buffered"),
        ({"policy": Slowing}, "Slowing returned a grant of processor speed, and aggregation=buffered"),
        ({"aggregation": "sync", "downlink.duplex": "full"}, "downlink.duplex=full .*aggregation=sync"),
        ({"aggregation": Slowing}, "takes no plug-in"),
        ({"downlink": "broadcast"}, "downlink=broadcast .*channel=ideal"),
    ],
)
def test_what_has_no_meaning_is_refused(by_the_second, keys, message):
    with pytest.raises(FedWirelessError, match=message):
        fedwireless.run(**by_the_second | buffered() | keys)


def test_fedavg_becomes_the_default(tiny):
    with pytest.warns(UserWarning, match="aggregation=buffered trains by fedavg, not cocoa"):
        assert "buffer never held 99" in fedwireless.run(**tiny | buffered(buffer=99)).summary["warnings"][0]
