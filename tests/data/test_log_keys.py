"""The keys by which a user states what a log holds, and the notes that name them."""

import re
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
import pytest

import fedwireless
from fedwireless import FedWirelessError
from fedwireless.data.logs.keys import TraceKeys
from fedwireless.data.logs.trace import read_recording
from fedwireless.data.names import visible_name
from fedwireless.radio.channels.trace import Trace

OUT = -np.inf
LINKED = "time,snr_db,linked,mode\n0,0,0,idle\n40,8,1,LTE\n80,3,0,idle\n120,,1,3G\n160,-6,1,5G\n"
SPARSE = "time,ue,sinr_db\n0,a,1\n1,a,\n3,a,4\n4,a,5\n1,b,7\n2,b,8\n"
HANDED_OVER = "time,cell,rnti,sinr_db\n0,1,0,-9\n0,1,7,2\n1,1,7,3\n2,2,7,4\n"
IDLE = "time,sinr_db,packets\n0,12,3\n1,0,0\n2,14,5\n"
LOOKALIKES = "time,ue,sinr_db\n0,van 1,1\n0,van 2,5\n1,van\u00a01,2\n1,van\u2060 2,6\n"


def read(text, **keys):
    """Read one text, or a list with the text of each file."""
    paths = []
    for number, content in enumerate([text] if isinstance(text, str) else text):
        paths.append(f"log{number}.csv")
        Path(paths[-1]).write_text(content, encoding="utf-8")
    return read_recording(TraceKeys(paths, **keys))


APART = ["time,sinr_db\n0,1\n1,2\n", "time,sinr_db\n2,3\n3,4\n"]
OVERLAPPING = ["time,sinr_db\n0,1\n1,2\n", "time,sinr_db\n1,3\n2,4\n"]
READINGS = [
    (LINKED, {"ue": "none"}, [[0, 8, 3, OUT, -6]]),
    (LINKED, {"ue": "none", "outages": "hold"}, [[0, 8, 3, 3, -6]]),
    (LINKED, {"connected": "linked"}, [[OUT, 8, OUT, OUT, -6]]),
    (LINKED, {"connected": 3, "outages": "hold"}, [[OUT, 8, 8, 8, -6]]),
    (LINKED, {"connected": "linked", "outages": "hold", "gaps": "extend"}, [[8, 8, 8, 8, -6]]),
    (LINKED, {"ue": "none", "connected": "mode", "connected_as": ["lte", "3G"]}, [[OUT, 8, OUT, OUT, OUT]]),
    (LINKED, {"ue": "none", "missing": [0, 3], "offset_db": 10}, [[OUT, 18, OUT, OUT, 4]]),
    ("time,snr_db,up\n0,1,yes\n1,2,False\n2,3,\n3,4,TRUE\n", {"connected": "up"}, [[1, OUT, OUT, 4]]),
    ("time,snr_db,n_snr\n0,9,2\n1,0,0\n2,7,4\n", {"connected": "n_snr"}, [[9, OUT, 7]]),
    ("a,b\n-1,0\n0,5\n3,0\n", {"missing": 0, "outages": "hold"}, [[-1, -1, 3], [OUT, 5, 5]]),
    (SPARSE, {}, [[1, OUT, OUT, 4, 5], [OUT, 7, 8, OUT, OUT]]),
    (SPARSE, {"outages": "hold"}, [[1, 1, 1, 4, 5], [OUT, 7, 8, OUT, OUT]]),
    (SPARSE, {"outages": "hold", "gaps": "outage"}, [[1, 1, OUT, 4, 5], [OUT, 7, 8, OUT, OUT]]),
    (SPARSE, {"gaps": "extend"}, [[1, OUT, OUT, 4, 5], [7, 7, 8, 8, 8]]),
    (HANDED_OVER, {"connected": "rnti"}, [[2, 3, OUT], [OUT, OUT, 4]]),
    (HANDED_OVER, {}, [[2, 3, OUT], [OUT, OUT, 4]]),
    (HANDED_OVER, {"ue_per_cell": False, "keep_ue_0": True}, [[-9, OUT, OUT], [2, 3, 4]]),
    (HANDED_OVER.replace("rnti", "ue"), {"ue_per_cell": True}, [[-9, OUT, OUT], [2, 3, OUT], [OUT, OUT, 4]]),
    (IDLE, {}, [[12, 12, 14]]),
    (IDLE, {"connected": "none"}, [[12, 0, 14]]),
    (APART, {}, [[1, 2], [3, 4]]),
    (APART, {"clock": "shared"}, [[1, 2, OUT, OUT], [OUT, OUT, 3, 4]]),
    (OVERLAPPING, {"clock": "separate"}, [[1, 2], [3, 4]]),
    (LOOKALIKES, {}, [[1, 2], [5, 6]]),
    (LOOKALIKES.replace("\u2060", ""), {"exact_names": True}, [[1, OUT], [5, 6], [OUT, 2]]),
    ("time,ue,sinr_db\n0,van\u00a0A,1\n0,van B,2\n", {}, [[2], [1]]),  # One spelling each keeps the released order.
    ("time,a,b\n0,-101,-97\n1,-99,-95\n", {"offset_db": 100}, [[-1, 1], [3, 5]]),
    ("time,dir,ue,sinr_db\n01/02/2024 10:00,UL,a,1\n01/02/2024 10:01,UL,a,2\n", {}, [[1, 2]]),
    ("ue,sinr_db\na,1\na,2\n", {}, [[1, 2]]),
]


@pytest.mark.parametrize(("text", "keys", "by_ue"), READINGS)
def test_a_key_states_the_truth_and_each_assumption_names_one(text, keys, by_ue):
    recording = read(text, **keys)
    assert recording.sinr_db.T.tolist() == by_ue
    for phrase in recording.description.partition("It takes ")[2].split("; "):
        named = re.findall(r"channel\.(\w+)", phrase)
        assert named and set(named) <= {field.name for field in fields(TraceKeys)}, phrase


def test_each_reading_has_a_checksum_of_its_own():
    readings = [{}, {"outages": "hold"}, {"gaps": "extend"}, {"offset_db": 1}, {"offset_db": 2}, {"missing": 7}]
    assert len({read(SPARSE, **keys).checksum for keys in readings}) == len(readings)
    assert read(SPARSE, offset_db=0).checksum == read(SPARSE).checksum


@pytest.mark.parametrize(("unit", "seconds"), [(None, 40), ("us", 40e-6), ("ms", 0.04), ("min", 2400)])
def test_the_unit_of_time(unit, seconds):
    recording = read(LINKED, ue="none", time_unit=unit)
    assert recording.round_seconds == pytest.approx(seconds) and len(recording.sinr_db) == 5
    assert f"'time' in {unit or 's'} (channel.time, channel.time_unit)" in recording.description


def test_zeros_that_stand_out_give_a_warning():
    text = "time,snr_db\n0,17.5\n1,0\n2,16.5\n"
    (warning,) = read(text).warnings
    assert "exactly 0 dB" in warning and "channel.connected" in warning
    assert not read(text, connected="none").warnings and not read(text, missing=0).warnings
    assert not read("time,snr_db\n0,1\n1,0\n2,-1\n3,0\n").warnings


def test_gains_give_a_warning_and_take_an_offset(tiny):
    gains = np.array([[1e-6, 1e-7], [1e-5, 1e-6]])
    np.save("gains.npy", gains)
    channel = {"name": "trace", "path": "gains.npy", "unit": "linear"}
    keys = tiny | {"K": 2, "N": 1, "rounds": 2, "trials": 1}
    for offset_db, num_warnings in ((None, 1), (0, 0), (70, 0)):
        notes = fedwireless.Simulation(**keys, channel=channel | {"offset_db": offset_db}).notes
        assert sum(note.startswith("Warning") and "channel.offset_db" in note for note in notes) == num_warnings
    radio = fedwireless.make_radio(K=2, N=1, channel=channel | {"offset_db": 70})
    assert radio.draw().signal == pytest.approx([10, 1])


def test_a_plug_in_keeps_a_name_that_is_also_a_key():
    @dataclass
    class WithOption(Trace):
        offset_db: float = fedwireless.option(10.0, "Its own offset.")

    class WithMembers(Trace):
        offset_db = 10.0

        def start(self):
            self.connected = np.ones(2, bool)
            super().start()

    Path("table.csv").write_text("a_db,b_db\n10,20\n")
    for plug_in in (WithOption, WithMembers):
        radio = fedwireless.make_radio(K=2, N=1, channel={"_target_": plug_in, "path": "table.csv"})
        assert radio.channel.offset_db == 10 and radio.draw().signal == pytest.approx([10, 100])


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (LINKED, {"connected": "mode"}, "row 2, column 4 .*'idle' is neither.*channel.connected_as"),
        (LINKED, {"connected": "mode", "connected_as": "NR"}, "connected_as=NR is not in 'mode'"),
        (LINKED, {"connected_as": "LTE"}, "needs the column"),
        (LINKED, {"connected": "snr_db"}, "channel.missing=0"),
        (LINKED, {"connected": "up"}, "channel.connected=up names no column"),
        ("time,snr_db,up\n0,1,0\n", {"connected": "up"}, "no row .* is connected"),
        ("ue0,ue1,up\n-1,2,1\n", {"connected": "up"}, "a column for each UE"),
        ("ue,sinr_db\na,1\n", {"time_unit": "ms"}, "time_unit needs times"),
        ("time,ue,sinr_db\n10:00:00,a,1\n", {"time_unit": "ms"}, "whose times are dates"),
        (SPARSE, {"ue_per_cell": True}, "no column of cells"),
        ("time,rnti,sinr_db\n0,0,1\n", {}, "no row left.*channel.keep_ue_0"),
        ("time,ue,sinr_db\n0,a,1\n0,\u2060,2\n", {}, "row 3.*UE is missing"),
        ('[{"time": 0, "sinr": 1},\n {"time": 1, "sinr": 2}]', {}, "is a JSON document.*time,ue,sinr_db"),
        ('{"time": 0, "sinr": 1}\n{"time": 1, "sinr": 2}\n', {}, "is a JSON document"),
    ],
)
def test_a_refusal_names_its_cause(text, keys, message):
    with pytest.raises(FedWirelessError, match=message):
        read(text, **keys)


def test_only_what_cannot_be_seen_is_taken_from_a_name():
    assert visible_name("\ufeff Cafe\u0301\u00a0\u200d 2\u00ad\t") == "Café 2"
    assert visible_name("\x1b[1;32mvan\x1b[0m") == "van"
    assert visible_name("m²") != visible_name("m2")
