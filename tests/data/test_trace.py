import numpy as np
import pytest

from fedwireless.core.errors import DataError
from fedwireless.data import read_trace

SINR = np.array([[1.5, -np.inf], [np.inf, -3.0]])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.5,-inf\nInf,-3\n", SINR),
        ("Time (s),a,b\n0.1,1.5,-inf\n0.2,inf,-3\n", SINR),
        ("a,b,timestamp\n1.5,-inf,12:00:01\ninf,-3,12:00:02\n", SINR),
        ("round,0,1\n1,1.5,-inf\n2,inf,-3\n", SINR),
        ("1,2,3\n4,5,6\n", [[1, 2, 3], [4, 5, 6]]),
        ("12,345;-1,250\n", [[12.345, -1.25]]),
        ("ue\n1.5\n-2\n", [[1.5], [-2]]),
        ("7", [[7]]),
    ],
)
def test_csv(write, text, expected):
    trace = read_trace(write(text))
    assert trace.dtype == np.float64
    np.testing.assert_array_equal(trace, expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("round,a,b\n0,0,1.5\n0,1,2.5\n", "row 3, column 1 .*does not rise"),
        ("".join(f"{n},0.5,2.5\n" for n in range(5)), "counts the rows"),
        ("round\n1\n2\n", "no column of SINR"),
        ("1.5\n\n2.5\n", "row 2, column 1"),
        ("ue\n1,5\n2,25\n", "channel.decimal=comma"),
        ("1.5,oops\n2,3\n", "row 1, column 2"),
    ],
)
def test_ambiguous_csv(write, text, message):
    with pytest.raises(DataError, match=message):
        read_trace(write(text))


def test_one_column_with_decimal_commas(write):
    assert read_trace(write("ue\n1,5\n2,25\n"), decimal="comma").tolist() == [[1.5], [2.25]]


def test_npz(tmp_path):
    path = tmp_path / "trace.npz"
    for arrays in (
        {"sinr_db": SINR, "decoded": SINR > 0},
        {"table": SINR.astype(np.float32), "times": np.arange(2), "notes": np.array([{}])},
    ):
        np.savez(path, **arrays)
        np.testing.assert_array_equal(read_trace(path), SINR)
    for arrays, message in (
        ({"a": SINR, "b": SINR}, "needs an array sinr_db"),
        ({"sinr_db": SINR[0]}, r"shape \(2,\)"),
    ):
        np.savez(path, **arrays)
        with pytest.raises(DataError, match=message):
            read_trace(path)
