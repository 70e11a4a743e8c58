import bz2
import json
from pathlib import Path

import numpy as np
import pytest

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.core.options import build
from fedwireless.data import File

X, Y = np.arange(40.0).reshape(20, 2), np.arange(20) % 2


@pytest.fixture
def table(write):
    """100 rows sorted by label. Row n has x = n, and the owner 'solo' has one row."""
    lines = [
        f"{n + 7},{'solo' if n == 3 else 'ab'[n % 2]},{'cat' if n < 80 else 'dog'},{n},{n / 8}\n" for n in range(100)
    ]
    return write("id,Site,Species,x,weight\n" + "".join(lines))


@pytest.fixture
def npz(tmp_path):
    def save(**arrays):
        np.savez(tmp_path / "data.npz", **arrays)
        return str(tmp_path / "data.npz")

    return save


def test_hold_out_is_stratified_disjoint_and_ordered(table):
    data = build(File, {"path": table, "label": "species", "owner": "site", "drop": ["id", -1]}).load("class")
    train, test = data.x_train[:, 0].tolist(), data.x_test[:, 0].tolist()
    assert sorted(train + test) == list(range(100)) and train == sorted(train)
    assert np.bincount(data.y_test).tolist() == [16, 4]
    assert data.y_train.tolist() == [n >= 80 for n in train]
    assert data.owners.tolist() == [2 if n == 3 else n % 2 for n in train]
    assert (data.feature_names, data.source, len(data.notes)) == (["x"], "file:table.csv", 1)  # x counts the rows.
    assert json.dumps(data.classes) == '["cat", "dog"]'


def test_every_owner_and_class_keeps_a_training_row(table):
    data = File(path=table, label=3, owner=2, test_fraction=0.99).load("class")
    assert set(data.owners) == {0, 1, 2} and set(data.y_train) == {0, 1}
    assert "'id'" in data.notes[0]


def test_regression(table):
    source = File(path=table, drop=[1, 2, 3], test_samples=10)
    data = source.load("value")
    assert data.classes is None and "'weight'" in data.notes[0]
    np.testing.assert_array_equal(data.y_train, data.x_train[:, 0] / 8)
    assert (data.x_test[:, 0] // 10).tolist() == list(range(10))
    with pytest.raises(DataError, match=r"continuous.*model=linreg"):
        source.load("class")


def test_clustering_needs_no_labels(table):
    data = File(path=table, drop=[1, 2, 3]).load("none")
    assert data.classes is None and data.feature_names == ["x", "weight"] and not data.y_train.any()
    assert File(path=table, drop=[1, 2], label=3).load("none").classes == ["cat", "dog"]


def test_test_file_is_matched_by_column_name(table, write):
    test = write("WEIGHT;x;species\n0,5;4;dog\n", "test.csv")
    options = {"path": table, "label": "Species", "owner": "Site", "drop": "id"}
    data = File(test_path=test, **options).load("class")
    assert (len(data.x_train), data.x_test.tolist(), data.y_test.tolist()) == (100, [[4, 0.5]], [1])
    with pytest.raises(DataError, match="needs one column 'weight'"):
        File(test_path=write("x,species\n4,dog\n", "test.csv"), **options).load("class")


def test_bad_options(table, npz):
    for options, message in [
        ({}, "needs data.path"),
        ({"path": table + ".absent"}, "Check data.path"),
        ({"path": table, "test_path": table + ".absent"}, "Check data.test_path"),
        ({"path": table, "test_path": table}, "is the training file"),
        ({"path": table, "label": "kind"}, "'Species'"),
        ({"path": table, "label": 0}, "from 1 to 5"),
        ({"path": table, "label": 3, "categorical": 3}, "is not a feature"),
        ({"path": npz(x_train=X, y_train=Y), "drop": "y"}, "data.drop has no meaning"),
    ]:
        with pytest.raises((ConfigError, DataError), match=message):
            File(**options).load("class")


def test_npz_keeps_its_shape_and_split(npz):
    images = np.random.default_rng(0).integers(256, size=(20, 3, 4, 4), dtype=np.uint8)
    words = np.array([b"no", b"yes"])[Y]
    source = File(
        path=npz(x_train=images, y_train=words[:, None], x_test=images[:2], y_test=words[:2], who=Y + 5),
        owner="who",
    )
    data = source.load("class")
    assert data.classes == ["no", "yes"] and len(data.x_test) == 2
    assert data.y_train.tolist() == data.owners.tolist() == Y.tolist()
    np.testing.assert_array_equal(source.scaler(data, False)(data.x_train), images / 255)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"x": X, "y": Y}, "no array x_train. It holds 'x', 'y'"),
        ({"x_train": X, "y_train": Y[1:]}, "each of 20"),
        ({"x_train": X, "y_train": np.eye(2)[Y]}, "one-hot"),
        ({"x_train": X, "y_train": Y * 0}, "one class"),
        ({"x_train": X * 1j, "y_train": Y}, "real numbers"),
        ({"x_train": X[:0], "y_train": Y[:0]}, "no rows"),
        ({"x_train": X[:2], "y_train": Y[:2]}, "too few"),
        ({"x_train": np.where(X == 5, np.nan, X), "y_train": Y}, "row 3, column 2"),
        ({"x_train": X, "y_train": Y, "x_test": X}, "no array y_test"),
        ({"x_train": X, "y_train": Y, "x_test": X[:, :1], "y_test": Y}, "shape"),
        ({"x_train": X, "y_train": Y, "x_test": X, "y_test": Y.astype(str)}, "both"),
    ],
)
def test_bad_npz(npz, arrays, message):
    with pytest.raises(DataError, match=message):
        File(path=npz(**arrays)).load("class")


def test_damaged_npz(npz):
    path = Path(npz(x_train=X, y_train=Y))
    content = path.read_bytes()
    for damaged in (content[:-30], content[:300] + b"\xff" + content[301:]):
        path.write_bytes(damaged)
        with pytest.raises(DataError, match="damaged"):
            File(path=str(path)).load("class")


def test_npz_is_never_unpickled(npz, tmp_path):
    class Marker:
        def __reduce__(self):
            return Path.touch, (tmp_path / "unpickled",)

    with pytest.raises(DataError, match="pickled objects"):
        File(path=npz(x_train=X, y_train=np.array([Marker()] * 20))).load("class")
    assert not (tmp_path / "unpickled").exists()


def test_libsvm(write):
    train = write(bz2.compress(b"# comment\n+1 1:0.5 3:-4\n-1 2:2\n\n-1\n"), "train.bz2")
    source = File(path=train, test_path=write("1 4:1\n", "test"))
    data = source.load("class")
    assert data.x_train.tolist() == [[0.5, 0, -4, 0], [0, 2, 0, 0], [0, 0, 0, 0]]
    assert (data.x_test.tolist(), data.classes, data.y_train.tolist()) == ([[0, 0, 0, 1]], [-1, 1], [1, 0, 0])
    assert source.scaler(data, True)(data.x_train[0]).tolist() == [1, 0, -1, 0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1 1:2 2:abc 3:1", "row 3, column 3"),
        ("1 1:nan", "row 3, column 2"),
        ("1 2:1 1:1", "row 3, column 3"),
        ("cat 1:1", "row 3, column 1"),
        ("1 99999999999999999999:1", "row 3, column 2"),
        ("1 2000000000:1", "at most 33,554,432 features"),
    ],
)
def test_bad_libsvm(write, line, message):
    with pytest.raises(DataError, match=message):
        File(path=write(f"0 1:1\n\n{line}\n0 1:2\n", "data.txt")).load("class")
