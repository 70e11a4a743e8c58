"""A file that pandas opens itself reads as its compressed twin does, which goes through our own decoding."""

import gzip
from pathlib import Path

import numpy as np
import pytest

from fedwireless.core.errors import DataError
from fedwireless.data import File
from fedwireless.data.formats.pandas_path import can_read_directly
from fedwireless.data.formats.text import InputFile

ROWS = 6000
PADDING = (",1.25" + "0" * 225) * 4  # To pass 5 MB, from where pandas uses several cores.


def outcome(path):
    try:
        return File(path=path).read("class").checksum()
    except DataError as error:
        return str(error).replace(path, "")


@pytest.fixture(scope="module")
def lines():
    values = np.random.default_rng(0).normal(size=ROWS)
    return [f"{value:.6f},{row}{PADDING},{row % 2}" for row, value in enumerate(values)]


@pytest.mark.parametrize(
    ("cells", "is_direct", "is_refused"),
    [
        ("1e-05,7", True, False),
        ("NA,?", True, False),
        (f"0.5,{10**25 + 1}", True, False),
        ("0.5,-0", False, False),
        ("0.5,−3", False, False),
        ("0.5,7x", True, True),
        ("0.5", True, True),
        ("0.5,7,8", True, True),
        ('0.5,"7', True, True),
    ],
)
@pytest.mark.release
def test_a_late_odd_row_has_the_same_outcome_either_way(write, lines, cells, is_direct, is_refused):
    text = "\r\n".join(["a,b,c,d,e,f,label", *lines[:5000], f"{cells}{PADDING},1", *lines[5000:]])
    path = write(text)
    assert can_read_directly(InputFile(Path(path), "data."), "a,b,c,d,e,f,label") == is_direct
    got = outcome(path)
    assert got == outcome(write(gzip.compress(text.encode(), 1), "twin.csv"))
    assert ("row 5002" in got) == is_refused


@pytest.mark.parametrize("header", ['a, "b,",label', '"a\nin cm",b,label', '"a","b","label"'])
def test_quotes_in_the_header_cost_no_row(write, header):
    rows = [[row + 0.5, 2.0 * row] for row in range(6)]
    text = "\n".join([header, *(f"{a},{b},{int(a) % 2}" for a, b in rows)])
    assert File(path=write(text)).read("class").train.x.tolist() == rows
