"""CSV as people save it, through both readers."""

import gzip
import re

import numpy as np
import pytest

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data import File, read_trace

VALUES = [[-1.5, 20.25, 3], [0.125, -4.5, 6], [7.75, 8.5, -9], [1.25, 0.5, 2], [3.5, -6.25, 1], [2.5, 9.5, 4]]
LABELS = ["café", "tea"] * 3
DATA = "a,b,c,label\n" + "".join(f"{a},{b},{c},{y}\n" for (a, b, c), y in zip(VALUES, LABELS, strict=True))
TRACE = "round,ue0,ue1,ue2\n" + "".join(f"{t},{a},{b},{c}\n" for t, (a, b, c) in enumerate(VALUES))

FORMS = {
    "clean": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 without mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "windows lines": lambda text: text.replace("\n", "\r\n"),
    "old mac lines": lambda text: text.replace("\n", "\r"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda text: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', text),
    "declared delimiter": lambda text: "sep=:\n" + text.replace(",", ":"),
    "aligned": lambda text: text.replace(",", "   "),
    "title": lambda text: "Field study\n\n" + text,
    "padded title": lambda text: "Field study,,,\nYear,2024,,\n,,,\n" + text,
    "title with commas": lambda text: "Bonn, Köln, Mainz, Trier, Ulm\n" + text,
    "comments": lambda text: "# exported, by hand\n# " + text,
    "numpy header": lambda text: "# " + text.replace(",", " "),
    "blank rows": lambda text: "\n" + text.replace("\n", "\n\n , ,,\n"),
    "stray spaces": lambda text: text.replace(",", " ,\u00a0").replace("\n", " \n"),
    "quotes and spaces": lambda text: re.sub(r"[^,\n]+", r' "\g<0>" ', text),
    "upper-case header": lambda text: re.sub(r"^.*", lambda line: line[0].upper(), text),
    "trailing delimiter": lambda text: text.replace("\n", ",\n"),
    "typographic minus": lambda text: text.replace("-", "−"),
    "decomposed accent": lambda text: text.replace("é", "e\u0301", 1),
    "row index": lambda text: "".join(f"{n or ''},{line}\n" for n, line in enumerate(text.splitlines())),
}


def rows(path, target="class", **options):
    data = File(path=path, **options).load(target)
    labels = [data.classes[y] if data.classes else y for y in (*data.y_train, *data.y_test)]
    return sorted(zip([*data.x_train.tolist(), *data.x_test.tolist()], labels, strict=True))


@pytest.mark.parametrize("form", FORMS)
def test_forms_read_like_the_clean_file(write, form):
    assert rows(write(FORMS[form](DATA))) == sorted(zip(VALUES, LABELS, strict=True))
    assert read_trace(write(FORMS[form](TRACE))).tolist() == VALUES


def test_headerless_file_keeps_its_first_row(write):
    assert rows(write(DATA.partition("\n")[2])) == rows(write(DATA))


def test_code_page_is_named_not_guessed(write):
    path = write(DATA.encode("cp1252"))
    with pytest.raises(DataError, match=r"row 2.*data\.encoding=cp1252"):
        rows(path)
    assert rows(path, encoding="cp1252") == rows(write(DATA, "clean.csv"))


@pytest.mark.parametrize("cell", ["abc", "1_0", "5%", "1.2.3", '"1,5"', '"1,234"'])
@pytest.mark.parametrize(("text", "read", "column"), [(DATA, rows, 2), (TRACE, read_trace, 3)])
def test_bad_value_is_located(write, cell, text, read, column):
    with pytest.raises(DataError, match=f"row 5, column {column} "):
        read(write("Title\n\n" + text.replace("-4.5", cell)))


@pytest.mark.parametrize("cell", ["", "NA", "nan"])
@pytest.mark.parametrize(("old", "column"), [("-4.5", 2), ("tea", 4)])
def test_missing_value_is_located_on_request(write, cell, old, column):
    with pytest.raises(DataError, match=f"row 5, column {column} .*the value is missing"):
        rows(write("Title\n\n" + DATA.replace(old, cell, 1)), missing="error")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("a,b,label\n", "no rows"),
        (DATA.replace("-4.5,", ""), "row 3, column 4: the value is missing"),
        (DATA.replace("-4.5", "-4,5"), "row 3, column 5: a value too many"),
        (DATA.replace("-4.5", '"-4.5'), "row 3: a quotation mark"),
        (DATA.replace("tea", "Tea", 1), "row 5, column 4 .*letter case"),
        (DATA + DATA, "row 8, column 1"),
        ("1.5,oops,0\n2.5,3,1\n3.5,4,0\n", "row 1, column 2.*data.header"),
        ("1.5,0\n2.5,3,1\n3.5,4,0\n", "row 2, column 3"),
        ("x,label\noops,cat\n1,dog\n2,cat\n3,dog\n", "row 2, column 1"),
        ("x,label\n1,0\n2,1\n3,l\n4,0\n", "row 4, column 2 .*Most labels are numbers"),
        ("0,1,2,3\n5,6,7,0\n8,9,7,1\n", "header or data"),
        ("x,label,class\n1,0,0\n2,1,1\n", "data.label"),
        (b"\x80\x04K\x01.", "pickle"),
        (gzip.compress(DATA.encode(), mtime=0)[:-9], "damaged"),  # Each worker must make the same test id.
    ],
)
def test_faults_name_their_cause(write, text, message):
    with pytest.raises(DataError, match=message):
        rows(write(text))


@pytest.mark.parametrize(("mark", "decimal", "other"), [(",", "comma", "point"), (".", "point", "comma")])
def test_thousands_or_decimals(write, mark, decimal, other):
    path = write(f"x;label\n1{mark}234;a\n2{mark}500;b\n3;a\n4;b\n")
    with pytest.raises(DataError, match=r"row 2, column 1 .*data\.decimal"):
        rows(path)
    assert [x for (x,), _ in rows(path, decimal=decimal)] == [1.234, 2.5, 3, 4]
    assert [x for (x,), _ in rows(path, decimal=other)] == [3, 4, 1234, 2500]


def test_listed_classes_are_taken_as_meant(write):
    path = write("x,label\n" + "".join(f"{n},{y}\n" for n, y in enumerate(["a", "A", "NA"] * 2)))
    assert File(path=path, classes=["a", "A", "NA"]).load("class").classes == ["A", "NA", "a"]


def test_frames_saved_by_pandas(tmp_path):
    import pandas as pd

    values, path = np.random.default_rng(0).normal(size=(8, 3)), tmp_path / "frame.csv"
    for options in ({}, {"index": False}, {"index": False, "header": False}, {"sep": ";", "decimal": ","}):
        pd.DataFrame(values).to_csv(path, **options)
        np.testing.assert_array_equal(read_trace(path), values)
        assert rows(str(path), "value") == sorted((row[:2], row[2]) for row in values.tolist())


@pytest.mark.parametrize("key", ["encoding", "delimiter", "decimal"])
def test_bad_options_carry_their_prefix(write, key):
    with pytest.raises(ConfigError, match=f"data.{key}=nonsense"):
        rows(write(DATA), **{key: "nonsense"})
    with pytest.raises(ConfigError, match=f"channel.{key}=nonsense"):
        read_trace(write(TRACE), **{key: "nonsense"})
