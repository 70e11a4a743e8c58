"""A log's reading is held against its data, and files are taken as they are published."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fedwireless
from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.logs.keys import TraceKeys
from fedwireless.data.logs.trace import read_recording

OUT = -np.inf
SINR = np.array([[-3.5, 12.25], [-4.5, 13.25], [-5.5, 11.25], [-2.5, 10.25], [-1.5, 9.25], [-0.5, 8.25]])


def recording(path, **keys):
    return read_recording(TraceKeys(path, **keys))


def by_ue(path, **keys):
    return recording(path, **keys).sinr_db.T.tolist()


def log(header, row):
    """``row`` is an f-string of the round n, the UE k and its db."""
    rows = (eval(f"f{row!r}", {"n": n, "k": k, "db": SINR[n, k]}) for n in range(6) for k in range(2))
    return "\n".join([header, *rows, ""])


@pytest.mark.parametrize(
    ("header", "row", "keys"),
    [
        ("time,load,who,sinr", "{n},{n // 3 + 2 * k},{k + 5},{db}", {"sinr": "sinr"}),
        ("time,teilnehmer,rb,sinr", "{n},{k},0,{db}\n{n},{k},1,{db}", {}),
        ("time,who,link,sinr", "{n},{k},UL,{db}\n{n},{k},DL,30", {}),
        ("time,origin,rssi,snr", "{30 * n + 7 * k},70b3d57ed000000{k},-90,{db}", {}),
        ("time,id,dev_name,rssi,snr", "{30 * n + 7 * k},{2 * n + k - (n > 3)},{'ab'[k]},-90,{db}", {}),
        ("received,ue,sinr", "2025-01-31 23:59:{50 + n},{k},{db}", {}),
        ("time,ue,sinr", "Fri Mar 01 10:00:0{n} CET 2024,{k},{db}", {}),
        (
            "time,ue,sinr",
            "2024-03-31 {'01:59:5%d CET' % (7 + n) if n < 3 else '03:00:0%d CEST' % (n - 3)},{k},{db}",
            {},
        ),
        (
            "time,ue,sinr",
            "{'01.02.2024 23:59:5%d' % (7 + n) if n < 3 else '02.02.2024 00:00:0%d' % (n - 3)},{k},{db}",
            {},
        ),
        ("time,ue,sinr", "3/14/24 1:00:0{n} PM,{k},{db}", {}),
        ("time,ue,sinr", "0{n + 1}/02/2024,{k},{db}", {"day_first": True}),
        ("time,a,b,sinr", "{n},{k},{(n + k) % 2},{db}", {"ue": "a"}),
        ("time,ue,sinr", "{n},ue{k}{chr(0) * n},{db}", {}),
    ],
)
def test_the_data_shows_the_ues_and_the_times(write, header, row, keys):
    np.testing.assert_allclose(recording(write(log(header, row)), **keys).sinr_db, SINR, atol=1e-12)


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("time,a,b,sinr", "{n},{k},{(n + k) % 2},{db}", "'a', 'b' may be one.*channel.ue"),
        ("time,ue,sinr", "0{n + 1}/02/2024,{k},{db}", "channel.day_first"),
        ("time,ue,level", "{n},{k},{db - 100}", "power in dBm"),
        ("time,ue,snr", "{n},{k},{db - 100}", "power in dBm"),
        ("time,ue,sinr", "{n % 3},{k},{db}", "row 8.*starts again.*channel.run"),
        ("time,seed,sinr", "{2 * (n % 3) + k},{n // 3},{db}", "starts again|channel.ue"),
        ("time,ue,sinr", "{n},{k},{db}{chr(0) * (n == 2)}", "row 6, column 3.*␀"),
    ],
)
def test_a_contradiction_names_the_key(write, header, row, message):
    with pytest.raises(DataError, match=message):
        recording(write(log(header, row)))


def test_the_keys_decide(write):
    twice = write(log("time,ue,sinr", "{n % 3},{k},{db}"))
    assert by_ue(twice, run=2) == SINR[3:].T.tolist()
    np.testing.assert_allclose(
        10 ** (np.array(by_ue(twice, run="average")).T / 10), (10 ** (SINR / 10)).reshape(2, 3, 2).mean(0)
    )
    with pytest.raises(ConfigError, match="holds 2 run"):
        by_ue(twice, run=3)
    assert len(by_ue(write(log("time,who,sinr", "{n},{k},{db}")), ue="none")) == 1
    assert by_ue(write(log("time,ue,snr", "{n},{k},{db - 100}")), unit="db") == (SINR.T - 100).tolist()


def test_subbands_and_packet_counters_are_no_ues(write):
    text = "time,subband,sinr_db\n" + "".join(f"{n},{band},{n}\n" for band in range(3) for n in range(4))
    np.testing.assert_allclose(by_ue(write(text)), [[0, 1, 2, 3]], atol=1e-12)
    text = "time,id,rssi,snr\n" + "".join(f"{n},{max(n, 1)},-90,{n - 3}\n" for n in range(8))
    assert by_ue(write(text)) == [list(range(-3, 5))]


def test_a_ue_that_the_first_run_lacks_is_in_the_second(write):
    text = "time,ue,sinr\n0,1,-1\n1,1,-2\n2,1,-3\n0,1,-4\n0,2,-7\n1,1,-5\n1,2,-8\n"
    assert (by_ue(write(text), run=1), by_ue(write(text), run=2)) == ([[-1, -2, -3]], [[-4, -5], [-7, -8]])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("t,sinr_db\n0,1\n2,2\n4,3\n10,6\n", [[1, 2, 3, 3, 3, 6]]),
        (
            "time,a,b\n10:00:00,-1,5\n10:00:01,-2,6\n10:00:02,-3,7\n10:00:04,-4,8\n",
            [[-1, -2, -3, -3, -4], [5, 6, 7, 7, 8]],
        ),
        ("zeit,ue,sinr\n0,1,-1\n0,2,-5\n1,1,-2\n2,1,-3\n2,2,-7\n", [[-1, -2, -3], [-5, -5, -7]]),
        ("index,a,b\n0,-1,5\n1,-2,6\n7,-3,7\n", [[-1, -2, -3], [5, 6, 7]]),
    ],
)
def test_a_column_of_times_is_never_ignored(write, text, expected):
    assert by_ue(write(text)) == expected


def test_an_idle_row_is_no_report_but_a_real_zero_is(write):
    rows = [(5, 4), (0, 0), (0, 0), (0, 6), (-2, 3)]
    text = "time,ue,sinr,n_samples\n" + "".join(f"{n},1,{db},{count}\n" for n, (db, count) in enumerate(rows))
    assert by_ue(write(text)) == [[5, 5, 5, 0, -2]] and "2 idle rows" in recording(write(text)).description
    assert by_ue(write(text.replace("n_samples", "cqi"))) == [[5, 0, 0, 0, -2]]


def test_a_file_for_each_ue(tiny):
    Path("logs").mkdir()
    for name, text in {"ue10.csv": "2,-7\n3,-8", "ue2.csv": "0,1\n1,2\n2,3\n3,4", "README.md": ""}.items():
        Path("logs", name).write_text(f"time,sinr\n{text}\n")
    expected = [[1, 2, 3, 4], [OUT, OUT, -7, -8]]
    assert by_ue("logs") == by_ue("logs/ue*.csv") == by_ue(["logs/ue10.csv", "logs/ue2.csv"])[::-1] == expected
    with pytest.raises(DataError, match="no file in"):
        by_ue("logs/*.txt")
    channel = {"name": "trace", "path": ["logs/ue2.csv", "logs/ue10.csv"]}
    fedwireless.run(**tiny | {"channel": channel, "K": 2, "N": 2, "rounds": 2, "theta": -7.5, "folder": "run"})
    assert fedwireless.run(resume="run", rounds=4, channel={"path": "logs"}).final("decoded").tolist() == [5, 5]
    assert "accuracy" in str(fedwireless.compare("run"))
    Path("logs/ue10.csv").write_text("time,sinr\n1002,-7\n1003,-8\n")
    assert by_ue("logs")[1] == [-7, -8, OUT, OUT] and "no two overlap" in recording("logs").description


def test_omnet_vectors(write):
    rows = [("ue[10]", "rcvdSinrUl", "-1 -2"), ("ue[9]", "rcvdSinrDl", "7 8"), ("ue[9]", "rcvdSinrUl", "3 4")]
    text = "run,type,module,name,vectime,vecvalue\nA,runattr,,,,\n"
    exported = write(text + "".join(f"A,vector,{ue},{name}:vector,0.5 1,{values}\n" for ue, name, values in rows))
    assert by_ue(exported) == [[3, 4], [-1, -2]] and by_ue(exported, direction="dl", unit="db") == [[7, 8]]
    native = "version 3\nrun A\nvector 0 net.a snir:vector ETV\nvector 1 net.a delay ETV\n"
    native += "0\t5\t0.5\t-3\n0\t9\t1\t4\n1\t9\t1\t2\n"
    assert by_ue(write(native, "a.vec")) == [[-3, 4]]
    with pytest.raises(DataError, match=r"has the vectors.*channel\.sinr"):
        by_ue(write(native, "a.vec"), sinr="other")


@pytest.mark.parametrize("method", ["to_parquet", "to_excel"])
def test_dates_in_parquet_and_xlsx(method):
    times = pd.date_range("2024-05-01", periods=6, freq="250ms").repeat(2)
    getattr(pd.DataFrame({"time": times, "ue": [3, 4] * 6, "sinr": SINR.ravel()}), method)("log.xlsx", index=False)
    assert by_ue("log.xlsx") == SINR.T.tolist()


def test_the_checksum_does_not_follow_the_last_bit_of_a_logarithm(write, monkeypatch):
    path, log10 = write("a_linear,b_linear\n1.5,2.5\n3.5,0.1\n"), np.log10
    here = recording(path)
    monkeypatch.setattr(np, "log10", lambda values: np.nextafter(log10(values), np.inf))
    there = recording(path)
    assert here.checksum == there.checksum and not np.array_equal(here.sinr_db, there.sinr_db)
    assert recording(write("a_linear,b_linear\n1.5,2.5\n3.5,0.2\n")).checksum != here.checksum
