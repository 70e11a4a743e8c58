"""Logs with a row for each time and UE."""

import gzip

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import fedwireless
from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.logs.keys import TraceKeys
from fedwireless.data.logs.trace import read_recording

OUT = -np.inf
SINR = np.array([[-3.5, 2.25, 8], [-4.5, 3.25, 9], [-5.5, 1.25, 7], [-2.5, 0.25, 6]])
UES = [2, 10, 11]  # In another order as text.


def read(path, **keys):
    return read_recording(TraceKeys(str(path), **keys)).sinr_db


def log(header, row, order=(1, 0, 2)):
    """``row`` is filled in for each round and UE."""
    lines = [
        row.format(t=round(0.1 * (n + 1) + 0.001 * k, 3), n=n, ue=UES[k], db=SINR[n, k], linear=10 ** (SINR[n, k] / 10))
        for n in range(len(SINR))
        for k in order
    ]
    return "\n".join([header, *lines, ""])


@pytest.mark.parametrize(
    ("header", "row", "keys"),
    [
        ("% time\tcellId\tIMSI\tRNTI\tsinrLinear\tcomponentCarrierId", "{t}\t1\t{ue}\t{n}\t{linear}\t0", {}),
        ("% time\tcellId\tIMSI\tRNTI\trsrp\tsinr", "{t}\t{n}\t{ue}\t0\t3e-15\t{linear}", {}),
        ("% time cellId IMSI RNTI sinrLinear", "{t} 1 0 {ue} {linear}", {}),
        ("Time\tCellId\tRNTI\tBWPId\tSINR(dB)", "{t}\t2\t0\t0\t50\n{t}\t2\t{ue}\t0\t{db}", {}),
        (
            "DL/UL\ttime\tframe\tslot\tcellId\trnti\tSINR(dB)",
            "UL\t{t}\t0\t0\t1\t{ue}\t{db}\nDL\t{t}\t0\t0\t1\t7\t40",
            {},
        ),
        (
            "\ttime\tframe\t1stSym\tcellId\trnti\tSINR(dB)\tcorrupt",
            "DL\t{t}\t0\t0\t1\t7\t40\t \t0\nUL\t{t}\t0\t0\t1\t{ue}\t{db} \t0",
            {},
        ),
        ("Date,Time,ue,sinr", "2024-05-1{n},10:00:00,{ue},{db}", {}),
        ("direction,time,rnti,sinr", "UL,{t},1,40\nDL,{t},{ue},{db}", {"direction": "dl"}),
        ("time,cell,rnti,sinr", "{t},5,{ue},{db}\n{t},6,{ue},40", {"cell_id": 5}),
        ("Timestamp,Device,Latitude,SNR", "2024.05.01_10.00.0{n},ue{ue},50.1,{db}", {}),
        ("timestamp;user_id;sinr_db", "2024-05-01T10:00:0{n}+02:00;{ue};{db}", {}),
        ("tti,ue,snr", "10{n},{ue},{db}", {}),
        ("ue,sinr", "{ue},{db}", {}),
        ("time_ms,ue,sinr", "{n}00,{ue},{db}", {"round_seconds": 0.1}),
        ("time,ue,sinr", "1700000000{n}00,{ue},{db}", {"round_seconds": 0.1}),
        ("zeit,gerät,wert", "{t},{ue},{linear}", {"time": "zeit", "ue": "gerät", "sinr": "wert", "unit": "linear"}),
        ("", "{t},{ue},{db}", {"time": 1, "ue": 2, "sinr": 3}),
    ],
)
def test_a_log_gives_a_column_for_each_ue_in_numeric_order(write, header, row, keys):
    np.testing.assert_allclose(read(write(log(header, row)), **keys), SINR, atol=1e-12)


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("zeit,gerät,wert", "{t},{ue},{db}", "looks like a log.*'zeit', 'gerät', 'wert'.*channel.ue"),
        ("", "{t},{ue},{db}", "looks like a log"),
        ("time,ue", "{t},{ue}", "no column of SINR"),
        ("time,ue,a,b", "{t},{ue},{db},1", "none of its columns is called SINR"),
        ("time,Longitude,level", "{t},10.5,{db}", "none of its columns is called SINR"),
        ("time,who,sinr", "{t},{ue},{db}", "'who' may be one"),
        ("time,ue,sinr", "{t},{ue},{linear}", "channel.unit=db or channel.unit=linear"),
        ("time,ue,sinr_linear", "{t},{ue},{db}", "row 3, column 3.*cannot be negative"),
        ("time,ue,ul_sinr,dl_sinr", "{t},{ue},{db},1", "Choose one with channel.sinr"),
        ("frame,slot,ue,sinr", "0,{n},{ue},{db}", "Choose one with channel.time"),
        ("sfn,ue,sinr", "102{n},{ue},{db}\n0,{ue},1", "wraps"),
        ("time,ue,sinr", "0{n}/13/13 noon,{ue},{db}", "is not a time"),
        ("time,ue,sinr", "{t},,{db}", "the UE is missing"),
    ],
)
def test_what_a_log_does_not_show_is_asked(write, header, row, message):
    with pytest.raises(DataError, match=message):
        read(write(log(header, row)))


def test_reports_are_averaged_in_linear_units_as_pandas_does(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"time": rng.uniform(3, 5, 900), "ue": rng.integers(12, size=900), "sinr": rng.normal(0, 9, 900)}
    )
    frame.to_csv(tmp_path / "log.csv", index=False)
    frame = frame.assign(round=(frame.time - frame.time.min()) // 0.05, linear=10 ** (frame.sinr / 10))
    means = 10 * np.log10(frame.pivot_table("linear", "round", "ue"))
    assert means.isna().any(axis=None)
    for gaps, expected in (("outage", means), ("hold", means.ffill(limit_area="inside"))):
        np.testing.assert_allclose(read(tmp_path / "log.csv", round_seconds=0.05, gaps=gaps), expected.fillna(OUT))
    with pytest.raises(DataError, match="has no SINR of UE"):
        read(tmp_path / "log.csv", round_seconds=0.05, gaps="error")


def test_jitter_and_a_long_clock_lose_no_round(tmp_path):
    rng, count = np.random.default_rng(0), 5000
    times = 1.7e9 + 0.1 * np.arange(count) + rng.uniform(-0.003, 0.003, count)
    frame = pd.DataFrame({"time": times, "ue": 1, "sinr": rng.normal(size=count)})
    frame.to_csv(tmp_path / "log.csv", index=False)
    np.testing.assert_array_equal(read(tmp_path / "log.csv")[:, 0], frame.sinr)


def test_one_rnti_in_two_cells_is_two_ues(write):
    text = "time,cellId,rnti,sinr\n0,2,1,-3\n0,1,1,-1\n0,1,2,-2\n"
    assert read(write(text)).tolist() == [[-1, -2, -3]]


def test_times_of_day_pass_midnight(write):
    assert read(write("time,ue,sinr\n23:59:59,1,-1\n00:00:00,1,-2\n00:00:01,1,-3\n")).tolist() == [[-1], [-2], [-3]]


@pytest.mark.parametrize("mark", ["2147483647", "-2147483648", "9999", "NaN", "", "-", "n/a"])
def test_a_marker_of_no_value_is_an_outage(write, mark):
    assert read(write(f"time,a,b\n0,-1,5\n1,-2,{mark}\n2,-3,6\n")).tolist() == [[-1, 5], [-2, OUT], [-3, 6]]
    assert read(write(f"time,ue,sinr\n0,1,-1\n1,1,{mark}\n2,1,-3\n2,1,{mark}\n")).tolist() == [[-1], [OUT], [-3]]


def test_tables_with_a_column_for_each_ue(write):
    assert read(write("round,sinr_linear_0,sinr_linear_1\n0,0.01,10\n")).tolist() == [[-20, 10]]
    assert read(write("TTI,ue0,ue1\n100,1,2\n101,3,4\n")).tolist() == [[1, 2], [3, 4]]
    assert read(write("a,b,c\n1,2,3\n"), sinr=["c", "a"]).tolist() == [[3, 1]]
    averaged = read(write("t,a,b\n0,1,10\n1,19,190\n2,1,10\n"), round_seconds=2, unit="linear")
    np.testing.assert_allclose(averaged, [[10, 20], [0, 10]])


@pytest.mark.parametrize(
    "header", ["t [sample],a,b,c", "round,pos_0,pos_1,pos_2", "round,ue,ue.1,ue.2", "t,li,lin,wu", "t,phone,car,node"]
)
def test_odd_names_do_not_make_a_table_a_log(write, header):
    table = np.column_stack([np.linspace(0.5, 9, 30), np.random.default_rng(0).normal(size=(30, 2))])
    rows = "".join(f"{n},{a},{b},{c}\n" for n, (a, b, c) in enumerate(table))
    np.testing.assert_array_equal(read(write(f"{header}\n{rows}")), table)


@pytest.mark.parametrize(
    ("header", "row"), [("Time,Latitude,Node,CellID,SNR", "{n},50.1,40{n},1,{db}"), ("time,id,snr", "{n},{n},{db}")]
)
def test_base_stations_and_row_numbers_are_not_ues(write, header, row):
    np.testing.assert_array_equal(read(write(log(header, row, order=[0]))), SINR[:, :1])


def test_ues_under_an_unknown_name_are_not_taken_as_sinr_or_as_one_ue(write):
    with pytest.raises(DataError, match="looks like a log"):
        read(write("time,who,value\n" + "".join(f"{n},{n % 3},-{n % 7}.5\n" for n in range(30))))
    np.testing.assert_array_equal(read(write(log("time,who,lat,sinr", "{n},{ue},50.1,{db}"))), SINR)


def test_arrays_of_numpy_and_matlab(tmp_path):
    np.save(tmp_path / "sionna.npy", 10 ** (SINR[:, None, :, None] / 10))
    np.testing.assert_allclose(read(tmp_path / "sionna.npy", unit="linear"), SINR)
    with pytest.raises(DataError, match="does not show whether"):
        read(tmp_path / "sionna.npy")
    savemat(
        tmp_path / "table.mat", {"SINR": SINR.T, "fc": 3.5e9, "t": np.arange(4), "note": "text"}, do_compression=True
    )
    np.testing.assert_array_equal(read(tmp_path / "table.mat", transpose=True), SINR)
    savemat(tmp_path / "log.mat", {"time": np.arange(4).repeat(3), "ue": UES * 4, "sinr_dB": SINR.ravel()})
    np.testing.assert_array_equal(read(tmp_path / "log.mat"), SINR)
    savemat(tmp_path / "two.mat", {"h": SINR * 1j, "snr_lin": 10 ** (SINR / 10)})
    np.testing.assert_allclose(read(tmp_path / "two.mat", array="snr_lin"), SINR)
    for keys, message in (({}, "choose with channel.array"), ({"array": "h"}, "real numbers")):
        with pytest.raises(DataError, match=message):
            read(tmp_path / "two.mat", **keys)
    (tmp_path / "new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    with pytest.raises(DataError, match="-v7"):
        read(tmp_path / "new.mat")


def test_a_run_says_what_it_took_and_resumes(write, tiny):
    channel = {"name": "trace", "path": write(gzip.compress(log("time,ue,sinr_db", "{t},{ue},{db}").encode()))}
    settings = tiny | {"channel": channel, "K": 3, "N": 3, "theta": 2, "plot": False, "folder": "run"}
    with pytest.raises(ConfigError, match=r"K=4 does not fit.*'sinr_db' in dB.*; UEs by 'ue'.*set K=3"):
        fedwireless.run(**settings | {"K": 4})
    fedwireless.run(**settings | {"rounds": 2})
    result = fedwireless.run(resume="run", rounds=4)
    assert (result.final("decoded") == (SINR > 2).sum()).all()
    assert (
        "3 UE(s) in 4 rounds, from -5.5 to 9 dB. It takes 'sinr_db' in dB (channel.sinr, channel.unit); UEs by 'ue'"
        in result.summary["notes"][0]
    )


def test_too_many_rounds_are_refused(write):
    with pytest.raises(DataError, match=r"Raise channel\.round_seconds"):
        read(write("time,ue,sinr\n0,1,-1\n0.001,1,-1\n0.002,1,-1\n900000,1,-2\n"))
