"""Categories, booleans and missing values; ARFF and LEAF; and limits."""

import gzip
import io
import json
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

import fedwireless
from fedwireless.core.errors import DataError
from fedwireless.data import File
from fedwireless.data.formats.delimited import _BlockStream


def people(count=60, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"name": [f"p{seed}x{n}" for n in range(count)], "age": rng.normal(40, 9, count).round(2)})
    frame["town"], frame["owns"] = rng.choice(["Ulm", "Bonn", "Bonn", "Köln"], count), rng.random(count) < 0.5
    frame["label"] = np.where((frame.town == "Bonn") | frame.owns, "in", "out")
    frame.loc[::7, "age"], frame.loc[::11, "town"] = np.nan, None
    return frame


def files(train, test, **options):
    train.to_csv("train.csv", index=False, **options), test.to_csv("test.csv", index=False, **options)
    return {"path": "train.csv", "test_path": "test.csv"}


def encoded(frame, train):
    towns = pd.Categorical(frame.town.fillna(train.town.mode()[0]), [*sorted(train.town.dropna().unique()), "new"])
    return np.column_stack([frame.age.fillna(train.age.median()), pd.get_dummies(towns).iloc[:, :-1], frame.owns])


@pytest.mark.parametrize(
    "options", [{}, {"na_rep": "?", "header": False}, {"sep": ";", "decimal": ",", "na_rep": "NA"}]
)
def test_the_training_rows_decide_what_is_filled_and_encoded(options):
    train, test = people(), people(20, seed=1)
    test.age += 100
    test.loc[3, "town"] = "new"
    data = File(**files(train, test, **options)).load()
    np.testing.assert_array_equal(data.x_train, encoded(train, train))
    np.testing.assert_array_equal(data.x_test, encoded(test, train))
    notes = " ".join(data.notes)
    assert all(word in notes for word in ("Left out", "(3)", "as 0 and 1", "Filled 20", "has no indicator"))


def test_rows_with_a_missing_value_are_dropped_or_refused():
    train, test = people(), people(20, seed=1)
    data = File(**files(train, test), missing="drop").load()
    np.testing.assert_array_equal(data.x_train, encoded(train.dropna(), train))
    with pytest.raises(DataError, match=r"row 2, column 2 \(age\): the value is missing"):
        File(**files(train, test), missing="error").load()
    train.loc[4, "label"] = None
    data = File(**files(train, test)).load()
    assert len(data.y_train) == 59 and "Left out 1 of the 60 rows" in " ".join(data.notes)


@pytest.mark.parametrize("key", ["label", "owner"])
def test_an_empty_column_of_labels_or_owners_is_named(write, key):
    path = write("x,label,remark\n" + "".join(f"{n},{n % 2},\n" for n in range(20)))
    with pytest.raises(DataError, match=rf"'remark' of .* has no value in any row\. Set data\.{key} "):
        File(path=path, **{key: "remark"}).load()


@pytest.mark.parametrize("model", ["logreg", "mlp"])
def test_the_saved_model_takes_raw_rows(model):
    train, test = people(200), people(40, seed=1)
    data, algorithm = {"name": "file", **files(train, test)}, {"name": "fedavg", "lr": 0.2}
    settings = {"model": model, "algorithm": algorithm, "K": 4, "N": 4, "rounds": 40, "trials": 1, "channel": "ideal"}
    accuracy = fedwireless.run(data=data, folder="run", plot=False, **settings).final()[0]
    saved, features = fedwireless.load_model("run"), test.drop(columns="label")
    with open("test.csv", encoding="utf-8") as file:
        cells = [line.strip().split(",") for line in file][1:]
    for rows in (test, test.iloc[:, ::-1], features.to_numpy(), features.iloc[:, 1:].to_numpy().tolist(), cells):
        assert np.mean(saved.predict(rows) == test.label) == accuracy > 0.9
    with pytest.raises(DataError, match="takes a number for 'age'"):
        saved.predict([["4o", "Ulm", True]])


@pytest.mark.parametrize(
    ("cells", "width"),
    [
        (["2", "4", "more"] * 10, 3),
        ([f"A/{n}" if n % 2 else str(1000 + n) for n in range(30)], 0),
        ([f"2024-01-{n + 1:02}" for n in range(30)], 0),
        (["+", "-", "-"] * 10, 2),
        ([f"{n} km/h" for n in range(30)], None),
        ([f"({n})" if n % 2 else str(n) for n in range(30)], None),
        ([f"{n}-" if n % 2 else str(n) for n in range(30)], None),
        (["yes", "No", "YES"] * 10, 1),
        ([*map(str, range(29)), "None"], 1),
        ([*map(str, range(29)), "2O"], None),
        (["1", "2"] * 14 + ["l", "1"], None),
        ([f"{n} kg" for n in range(30)], None),
        ([str(n) if n % 2 else "unknown" for n in range(30)], None),
    ],
)
def test_a_column_of_text_is_told_by_its_cells(write, cells, width):
    path = write("x,odd,label\n" + "".join(f"{n},{cell},{n % 2}\n" for n, cell in enumerate(cells)))
    if width is None:
        with pytest.raises(DataError, match=r"column 2 \(odd\).*is not a number.*data.categorical"):
            File(path=path).load()
        assert File(path=path, categorical="odd").load().x_train.shape[1] > 2
    else:
        assert File(path=path).load().x_train.shape[1] == 1 + width


def test_a_minus_beside_a_plus_is_a_class_and_a_name_keeps_its_percent_sign(write):
    data = File(path=write("% fat,label\n" + "".join(f"{n},{'+-'[n % 2]}\n" for n in range(30)))).load()
    assert (data.classes, data.feature_names) == (["+", "-"], ["% fat"])


@pytest.mark.parametrize("word", ["a", '"a,b"'])
def test_an_empty_last_cell_is_missing_and_a_short_row_is_an_error(write, word):
    text = "label,word,x\n" + "".join(f"{n % 2},{word},{n if n % 9 else ''}\n" for n in range(500))
    for end in ("", ",,\n"):
        x = File(path=write(text + end)).read("class").train.x
        np.testing.assert_array_equal(x[:, 1], [n if n % 9 else np.nan for n in range(500)])
    with pytest.raises(DataError, match="row 502, column 3"):
        File(path=write(f"{text}1,{word}\n")).load()


@pytest.mark.parametrize("odd", ["Red", "red."])
def test_a_category_in_two_spellings_is_noted(write, odd):
    path = write("colour,label\n" + f"{odd},0\n" + "red,0\nblue,1\n" * 10)
    assert any(f"{odd!r}" in note and "two categories" in note for note in File(path=path).load().notes)


def test_the_parser_gets_no_more_than_it_asks_for():
    stream = _BlockStream(["abcdé\n", "", "f\n"])
    pieces = list(iter(lambda: stream.read(3), b""))
    assert max(map(len, pieces)) == 3
    assert b"".join(pieces).decode() == "abcdé\nf\n"


def test_a_table_of_words_keeps_a_first_row_that_is_data(write):
    rows = "".join(f"{'ab'[n % 2]},{'xyz'[n % 3]},{'ep'[n % 2]}\n" for n in range(30))
    for text in (rows, "cap,smell,kind\n" + rows):
        data = File(path=write(text)).load()
        assert len(data.y_train) + len(data.y_test) == 30


@pytest.mark.parametrize(
    ("row", "problem"),
    [("1.5,0", "column 3: the value is missing"), ("1.5,2,0,7", "column 4: a value too many"), ("1.5,x,0", "column 2")],
)
@pytest.mark.release
def test_a_fault_far_down_a_long_file_is_located(write, row, problem):
    rows = [f"{n}.5,{n},{n % 2}" for n in range(120_000)]
    rows[110_000] = row
    with pytest.raises(DataError, match=f"row 110002, {problem}"):
        File(path=write("\r\n".join(["a,b,label", *rows]))).load()


def test_test_labels_are_matched_or_refused(write):
    train = write("x,label\n1,low\n2,high\n3,low\n4,high\n")
    data = File(path=train, test_path=write("x,label\n1,low.\n2,high.\n", "test.csv")).load()
    assert (data.classes, data.y_test.tolist()) == (["high", "low"], [1, 0])
    with pytest.raises(DataError, match="No test label"):
        File(path=train, test_path=write("x,label\n1,lo\n2,hi\n", "test.csv")).load()


@pytest.mark.parametrize("labels", [("True", "False"), ("TRUE", "FALSE"), ("1", "0")])
def test_booleans_name_classes(write, labels):
    path = write("x,label\n" + "".join(f"{n},{labels[n % 2]}\n" for n in range(20)))
    data = {"name": "file", "path": path, "classes": [True, False]}
    assert set(map(str, fedwireless.run(data=data, K=2, N=1, rounds=1).summary["data"]["classes"])) == set(labels)


def test_the_row_names_of_r_are_left_out(write):
    text = '"a" "b" "label"\n' + "".join(f'"{n + 1}" {n}.5 -{n} "{"uv"[n % 2]}"\n' for n in range(6))
    data = File(path=write(text, "r.txt"), test_path=write(text, "test.txt")).load()
    assert data.feature_names == ["a", "b"] and data.x_train[2].tolist() == [2.5, -2]


def test_arff(write):
    text = """% A comment
@RELATION weather
@attribute 'air speed' NUMERIC
@attribute code {1, 2}
@attribute sky {'partly, cloudy', clear}
@attribute play {no,yes}

@DATA
1.5, 1, 'partly, cloudy', no
% Another
?,2,clear,yes
3.5,2,?,no
7,2,clear,yes
%
"""
    data = File(path=write(text, "weather.txt"), test_path=write(text, "test.arff")).load()
    assert data.x_train.tolist() == [[1.5, 1, 0, 0, 1], [3.5, 0, 1, 1, 0], [3.5, 0, 1, 1, 0], [7, 0, 1, 1, 0]]
    assert (data.feature_names, data.classes) == (["air speed", "code", "sky"], ["no", "yes"])
    for old, new, message in (
        ("3.5", "x", "row 12, column 1"),
        ("1.5, 1,", "{0 1.5,", "sparse"),
        ("@DATA", "", "@data"),
    ):
        with pytest.raises(DataError, match=message):
            File(path=write(text.replace(old, new), "bad.arff")).load()


def test_leaf_users_are_owners(tmp_path):
    users = {
        name: {"x": [[n, -k] for n in range(4 + k)], "y": [n % 2 for n in range(4 + k)]} for k, name in enumerate("cab")
    }
    (tmp_path / "train").mkdir()
    for names in ("c", "ab"):
        content = {"users": list(names), "user_data": {name: users[name] for name in reversed(names)}}
        (tmp_path / "train" / f"{names}.json").write_text(json.dumps(content))
    data = File(path=str(tmp_path / "train"), test_path=str(tmp_path / "train" / "c.json")).load()
    assert np.bincount(data.owners).tolist() == [5, 6, 4] and data.x_train[data.owners == 1, 1].tolist() == [-2] * 6
    assert data.owners[0] == 0  # Rows follow the list of users.
    for content, message in (({"user_data": {"a": {"x": ["text"], "y": [0]}}}, "tokens"), ([{"x": 1}], "no user_data")):
        (tmp_path / "bad.json").write_text(json.dumps(content))
        with pytest.raises(DataError, match=message):
            File(path=str(tmp_path / "bad.json")).load()


def claims_too_much():
    header, archive = io.BytesIO(), io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)})
    with zipfile.ZipFile(archive, "w") as opened:
        opened.writestr("x_train.npy", header.getvalue())
    return archive.getvalue()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("long.csv.gz", lambda: gzip.compress(b"1,2,3,0\n" * 2**17) * 500),
        ("cells.csv", lambda: b"1,2,3,0\n" * 2**19),
        ("rows.libsvm.gz", lambda: gzip.compress(b"1 1:1\n" * 2**21)),
        ("users.json.gz", lambda: gzip.compress(b"[0," * 2**21)),
        ("shape.npz", claims_too_much),
    ],
)
def test_a_file_past_the_limit_is_refused_before_it_fills_the_memory(write, name, content):
    path = write(content(), name)
    tracemalloc.start()
    with pytest.raises(DataError, match=r"limit of data\.max_gb=0\.02"):
        File(path=path, max_gb=0.02).load()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.02 * 2**30
