"""Tables as they are published, and features that give the label away."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fedwireless
from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data import File

RNG = np.random.default_rng(0)
LABELS = RNG.integers(3, size=90)
NOISE = pd.DataFrame(
    {"a": RNG.normal(size=90).round(3), "b": RNG.integers(5, size=90), "c": RNG.choice(["x", "y"], 90)}
)


def read(frame, target="class", **keys):
    frame.to_csv("table.csv", index=False)
    return File(path="table.csv", **keys).read(target)


def warnings_of(frame, target="class"):
    return [note for note in read(frame, target).notes if note.startswith("Warning")]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (np.array(["p", "q", "r", "s", "t", "u"])[2 * LABELS + RNG.integers(2, size=90)], "alone gives"),
        ((LABELS + RNG.uniform(size=90)).round(3), "alone gives"),
        (np.arange(90) + 500, "counts the rows"),
        (RNG.permutation(90), "counts the rows"),
        (np.arange(90) % 30, "counts the rows"),
        (RNG.uniform(size=90).cumsum(), "counts the rows"),
    ],
)
def test_a_suspect_column_is_named(values, words):
    (note,) = warnings_of(NOISE.assign(odd=values, label=LABELS))
    assert "'odd'" in note and words in note and "data.drop" in note


def test_a_rare_class_and_a_value_can_leak_too():
    rare = np.arange(20_000) % 1000 == 999
    assert warnings_of(pd.DataFrame({"odd": np.where(rare, "bad", "fine"), "label": rare}))
    assert "'a' alone" in warnings_of(NOISE.assign(label=np.exp(NOISE.a)), "value")[0]


def test_honest_features_get_no_note():
    from sklearn.datasets import load_breast_cancer, load_digits, load_iris

    for load in (load_breast_cancer, load_digits, load_iris):
        assert not warnings_of(load(as_frame=True).frame)


def test_addresses_are_text_and_infinities_are_missing():
    hosts = [f"192.168.{100 + n % 2}.{100 + n % 20}" for n in range(90)]
    contents = read(NOISE.assign(a=NOISE.a.mask(LABELS == 0, np.inf), host=hosts, label=LABELS), missing="drop")
    assert contents.columns.features[3].words == sorted(set(hosts)) and "infinite" in " ".join(contents.notes)
    np.testing.assert_array_equal(contents.train.x[:, 0], NOISE.a[LABELS > 0])


@pytest.mark.parametrize("header", [False, True])
def test_labels_and_owners_in_files_of_their_own(header):
    words, owners = np.array(["sit", "run", "lie"])[LABELS], np.arange(90) // 30
    for name, values in {"x": NOISE[["a", "b"]], "y": words, "who": owners, "short": words[5:]}.items():
        pd.DataFrame(values, columns=None if name == "x" else [name]).to_csv(f"{name}.txt", index=False, header=header)
    Path("x2.txt").write_text(Path("x.txt").read_text())
    keys = {"path": "x.txt", "label": "y.txt", "owner": "who.txt"}
    contents = File(**keys, test_path="x2.txt", test_label="y.txt").read("class")
    assert contents.train.x.shape == (90, 2) and contents.train.owners.tolist() == owners.tolist()
    assert contents.train.labels.tolist() == contents.test.labels.tolist() == words.tolist()
    with pytest.raises(DataError, match="needs one for each"):
        File(**keys | {"label": "short.txt"}).read("class")
    with pytest.raises(ConfigError, match=r"data\.test_label"):
        File(**keys, test_path="x2.txt").read("class")


def test_a_file_of_labels_with_ids_must_have_them_in_the_same_order():
    frame = NOISE.assign(key=7 * RNG.permutation(90))
    pd.DataFrame({"key": frame.key, "y": LABELS}).to_csv("y.csv", index=False)
    assert read(frame, label="y.csv").train.labels.tolist() == LABELS.tolist()
    with pytest.raises(DataError, match="same order"):
        read(frame[::-1], label="y.csv")


def test_rows_that_end_in_a_semicolon(write):
    rows = File(path=write("1,up,0.5,2.5;\n2,down,1.5,-3;\n1,up,2,4,;\n"), label=2, owner=1).read("class").train
    assert rows.x.tolist() == [[0.5, 2.5], [1.5, -3], [2, 4]] and rows.labels.tolist() == ["up", "down", "up"]


def test_rows_of_pixels_train_a_cnn_as_images_do():
    images, keys = RNG.integers(256, size=(90, 16, 16), dtype="u1"), {"model": "cnn", "K": 3, "N": 3, "rounds": 1}
    pd.DataFrame(images.reshape(90, -1)).add_prefix("pixel").assign(label=LABELS).to_csv("pixels.csv", index=False)
    expected = fedwireless.run(data=(images, LABELS), **keys).metrics["objective"]
    for number, shape in enumerate([None, [1, 16, 16]]):
        data = {"name": "file", "path": "pixels.csv", "shape": shape}
        result = fedwireless.run(data=data, folder=f"{number}", plot=False, **keys)
        np.testing.assert_allclose(result.metrics["objective"], expected, rtol=1e-5)
        assert any("16 × 16" in note for note in result.summary["notes"]) == (shape is None)
    assert fedwireless.load_model("0").predict(pd.read_csv("pixels.csv")).shape == (90,)
    with pytest.raises(ConfigError, match=r"data\.shape=\[4, 4\] has 16"):
        fedwireless.run(data=data | {"shape": [4, 4]}, **keys)


def test_a_workbook_with_a_title_and_several_sheets():
    frame = NOISE.assign(label=LABELS)
    with pd.ExcelWriter("book.xlsx") as book:
        frame[:20].to_excel(book, sheet_name="few", index=False)
        frame.to_excel(book, sheet_name="all", index=False, startrow=2, startcol=1)
        book.sheets["all"]["B1"] = "Survey of May"
    assert "data.sheet chooses" in File(path="book.xlsx").read("class").notes[0]
    assert File(path="book.xlsx", sheet="all").read("class").checksum() == read(frame).checksum()
    with pytest.raises(ConfigError, match="Its sheets are 'few', 'all'"):
        File(path="book.xlsx", sheet=3).read("class")


def test_a_missing_extra_is_named(monkeypatch):
    NOISE.to_parquet("table.parquet")
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(DataError, match=r"\.\[tables\]"):
        File(path="table.parquet").read("class")


@pytest.mark.parametrize("name", ["table.csv", "table.npz"])
@pytest.mark.parametrize(
    ("start", "words"),
    [
        (b"version https://git-lfs.github.com/spec/v1\nsize 5\n", "Git LFS pointer"),
        (b"\n<!DOCTYPE html>\n<html>", "web page"),
        (b"\x89HDF\r\n\x1a\n\0", "HDF5"),
        (b"SQLite format 3\0", "SQLite"),
        (b"PAR1\x15\x04", "damaged, or is not Parquet"),
    ],
)
def test_a_file_is_named_for_what_it_is(write, name, start, words):
    with pytest.raises(DataError, match=words):
        File(path=write(start, name)).read("class")
