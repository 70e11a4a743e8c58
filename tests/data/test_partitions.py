import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fedwireless.core.errors import ConfigError
from fedwireless.data import Column, Dataset, Dirichlet, Iid, Quantity, Shards

PARTITIONS = [Iid(), Dirichlet(), Dirichlet(0.01), Shards(1), Quantity(), Quantity(1e-300)]


def dataset(size=4000, classes=10, owners=None):
    y = np.arange(size) % classes
    return Dataset(y[:, None], y, y[:1, None], y[:1], list(range(classes)), owners)


def split(partition, data, num_ues, samples_per_ue=None, seed=0):
    shares = partition.split(data, num_ues, samples_per_ue, np.random.default_rng(seed))
    assert shares.indices.dtype == shares.offsets.dtype == np.int64
    assert (shares.offsets[0], shares.offsets[-1]) == (0, len(shares.indices))
    assert len(shares.sizes) == num_ues and shares.sizes.min() >= 1
    return shares


def hands(shares):
    return np.split(shares.indices, shares.offsets[1:-1])


@pytest.mark.parametrize("partition", PARTITIONS, ids=repr)
@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(size=st.integers(12, 60), num_ues=st.integers(1, 12), each=st.none() | st.integers(1, 70))
def test_every_sample_is_used_evenly(partition, size, num_ues, each):
    shares = split(partition, dataset(size, 3), num_ues, each)
    total = size if each is None else num_ues * each
    uses = np.bincount(shares.indices, minlength=size)
    assert uses.sum() == total and uses.max() - uses.min() <= 1
    assert shares.shared_fraction == pytest.approx(max(0, 1 - size / total))
    if isinstance(partition, Iid | Quantity):
        assert all(len(set(hand)) == min(len(hand), size) for hand in hands(shares))
    if isinstance(partition, Iid | Shards):
        assert np.ptp(shares.sizes) <= (each is None)


@pytest.mark.parametrize("partition", [*PARTITIONS, Shards()], ids=repr)
def test_no_ue_holds_a_shared_sample_twice(partition):
    assert all(len(set(hand)) == len(hand) for hand in hands(split(partition, dataset(), 100, 130)))


@pytest.mark.parametrize("partition", PARTITIONS, ids=repr)
def test_seeded_and_large(partition):
    first, again, other = (split(partition, dataset(), 20, seed=seed).indices for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert len(split(partition, dataset(), 100_000, 5).indices) == 500_000


def test_tiny_concentration_assigns_each_sample_once():
    assert sorted(split(Dirichlet(0.01), dataset(), 100).indices) == list(range(4000))


@pytest.mark.parametrize("concentration", [0.1, 1.0, 10.0])
def test_proportions_have_the_dirichlet_second_moment(concentration):
    data, num_ues = dataset(200_000, 200), 10
    expected = (concentration + 1) / (num_ues * concentration + 1)  # The mean of Σ p_k².
    shares = split(Dirichlet(concentration), data, num_ues)
    counts = np.array([np.bincount(data.y_train[hand], minlength=200) for hand in hands(shares)])
    assert ((counts / 1000) ** 2).sum(axis=0).mean() == pytest.approx(expected, rel=0.08)
    sizes = np.array([split(Quantity(concentration), dataset(), num_ues, seed=s).sizes for s in range(200)])
    assert ((sizes / 4000) ** 2).sum(axis=1).mean() == pytest.approx(expected, rel=0.08)


def test_shards_hold_two_classes_shuffled():
    data = dataset()
    labels = [data.y_train[hand] for hand in hands(split(Shards(), data, 100))]
    assert {len(set(held)) for held in labels} == {1, 2}
    assert max(np.count_nonzero(np.diff(held)) for held in labels) > 5


def test_continuous_targets_are_binned_by_decile():
    y = np.random.default_rng(0).exponential(size=100)
    shares = split(Shards(1), Dataset(y[:, None], y, y[:1, None], y[:1]), 10)
    assert sorted(sorted(y[hand]) for hand in hands(shares)) == np.sort(y).reshape(10, 10).tolist()


@pytest.mark.parametrize(("each", "total"), [(None, 40), (1, 3), (4, 12)])
def test_column_gives_each_owner_its_rows(each, total):
    owners = np.array([1] * 30 + [2] + [0] * 9)
    shares = split(Column(), dataset(40, owners=owners), 3, each)
    assert [set(owners[hand]) for hand in hands(shares)] == [{0}, {1}, {2}]
    assert len(set(shares.indices)) == len(shares.indices) == total


@pytest.mark.parametrize(
    ("partition", "data", "num_ues", "each", "message"),
    [
        (Iid(), dataset(10), 11, None, "K=10 or less"),
        (Shards(3), dataset(), 5, 2, "shards_per_ue=3"),
        (Column(), dataset(), 5, None, "data.owner"),
        (Column(), dataset(6, owners=np.arange(6) % 3), 5, None, "Set K=3"),
        (Column(), dataset(6, owners=np.arange(6) % 3), 3, 5, "at most 2"),
        (Dirichlet(), Dataset(*[np.zeros(9, np.int64)] * 4), 3, None, "no classes"),
    ],
)
def test_impossible_requests(partition, data, num_ues, each, message):
    with pytest.raises(ConfigError, match=message):
        split(partition, data, num_ues, each)
