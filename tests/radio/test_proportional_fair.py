import numpy as np
import pytest

from fedwireless import make_radio


def radio_on(sinr_db, **options):
    np.savez("sinr.npz", sinr_db=sinr_db)
    channel = {"name": "trace", "path": "sinr.npz"}
    return make_radio(policy={"name": "pf", **options}, channel=channel, K=sinr_db.shape[1], N=1)


@pytest.fixture
def sinr_db():
    return 10 * np.log10(np.random.default_rng(0).exponential(size=(2000, 4)))


def assert_a_quarter(turns):
    assert abs(turns.mean() - 0.25) < 4 * np.sqrt(0.25 * 0.75 / len(turns))


@pytest.mark.parametrize("memory", [None, 20])
@pytest.mark.parametrize("rows", [[5], [0], [0, 1, 2, 40]])
def test_an_infinite_entry_does_no_lasting_harm(sinr_db, rows, memory):
    sinr_db[rows, 0] = np.inf
    turns = radio_on(sinr_db, memory=memory).run(2000).scheduled[:, 0]
    assert turns[rows[-1]] or rows == [0]
    assert_a_quarter(turns[50:])
    stepped = radio_on(sinr_db, memory=memory)
    assert [stepped.step().scheduled[0] for _ in range(100)] == turns[:100].tolist()


def test_memory_forgets_a_peak(sinr_db):
    sinr_db[5, 0] = 60
    assert not radio_on(sinr_db).run(2000).scheduled[6:, 0].any()
    assert_a_quarter(radio_on(sinr_db, memory=20).run(2000).scheduled[300:, 0])


def test_memory_is_an_exponential_mean(sinr_db):
    power = 10 ** (sinr_db[:200] / 10)
    samples, expected = np.vstack([power[0], power]), []
    for now in range(200):
        mean = np.average(samples[: now + 1], axis=0, weights=0.8 ** np.arange(now, -1, -1))
        expected.append(np.argmax(power[now] / mean))
    assert radio_on(sinr_db, memory=5).transmit(200).ues[1:, 0].tolist() == expected[1:]


def test_memory_makes_it_fair_to_mobile_ues():
    def fairness(policy):
        radio = make_radio(policy=policy, channel={"mobile": True}, K=20, N=2)
        radio.run(3000)
        return radio.times_scheduled.mean() ** 2 / np.mean(radio.times_scheduled**2)

    assert fairness("pf") < 0.8 < 0.97 < fairness({"name": "pf", "memory": 10})
