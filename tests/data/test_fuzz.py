"""Any bytes give a result or one of our errors, and what is written in any form reads back the same."""

import gzip
import io
import os
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fedwireless import FedWirelessError
from fedwireless.data import File, read_trace
from fedwireless.data.logs.keys import SpellKeys
from fedwireless.data.logs.spells import read_spells

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", 60))
seeded = settings(
    max_examples=EXAMPLES, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)


def archive():
    np.savez(buffer := io.BytesIO(), x_train=np.eye(4), y_train=[0, 1, 0, 1], sinr_db=np.eye(2))
    return buffer.getvalue()


SOUND = [
    b"time,ue,n_samples,sinr_db\n0,1,2,-1.5\n0,2,0,0\n1,1,3,4\n1,2,1,5\n3,1,1,2\n",
    b"time;who;snr\n01/02/2024 10:00:00 CET;a;-1,5\n01/02/2024 10:00:00 CET;b;2\n01/02/2024 10:00:01 CET;a;3\n",
    b'a,"b c",label\n1.5,x,0\n2.5,y,1\n,x,0\n4,y,1\n',
    b"ue,start,end\n0,0,5\n1,2,inf\n",
    b"1 1:0.5 3:2\n-1 2:1\n1 1:1\n",
    b"@relation r\n@attribute a numeric\n@attribute class {x,y}\n@data\n1,x\n2,y\n3,x\n",
    b'{"users":["a"],"num_samples":[3],"user_data":{"a":{"x":[[1,2],[3,4],[5,6]],"y":[0,1,0]}}}',
    b"run,type,module,name,vectime,vecvalue\nA,vector,ue[0],sinrUl,1 2,-3 4\n",
    b"version 3\nrun A\nvector 0 a sinr ETV\n0 1 0.5 -3\n0 2 1 4\n",
    archive(),
]
PIECES = [
    *(bytes([code]) for code in b',;"\n\t \0-.:09e#'),
    b"1e308",
    b"-1e308",
    b"inf",
    b"nan",
    "²é".encode(),
    b"9" * 30,
    b"",
]


@st.composite
def damaged(draw):
    content = draw(st.sampled_from(SOUND))
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(content)))
        piece = draw(st.sampled_from(PIECES) | st.binary(max_size=3))
        content = content[:start] + piece + content[start + draw(st.sampled_from([0, 1, 2, 5, 1000])) :]
    return content


@pytest.mark.release
@settings(seeded, max_examples=3 * EXAMPLES)
@given(damaged() | damaged().map(gzip.compress) | st.binary(max_size=40))
def test_any_bytes_give_a_result_or_our_error(content):
    Path("file").write_bytes(content)
    with suppress(FedWirelessError):
        assert not np.isnan(read_trace("file")).any()
    with suppress(FedWirelessError):
        assert len(File(path="file").load().y_train)
    with suppress(FedWirelessError):
        assert len(read_spells(SpellKeys("file")).ues)


@st.composite
def writers(draw):
    """A function that writes a frame to a file, in one of the supported forms."""
    kind = draw(st.sampled_from(["text", "text", "text", "parquet", "xlsx"]))
    sep, decimal = draw(st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("|", "."), ("\t", ",")]))
    options = {"sep": sep, "decimal": decimal, "lineterminator": draw(st.sampled_from(["\n", "\r\n"]))}
    options["encoding"] = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
    options["compression"] = draw(
        st.sampled_from([None, "gzip", "bz2", "xz"][: 2 if "16" in options["encoding"] else 4])
    )

    def write(frame):
        with open("file", "wb") as file:
            if kind == "text":
                frame.to_csv(file, index=False, **options)
            else:
                (frame.to_parquet if kind == "parquet" else frame.to_excel)(file, index=False)
        return "file"

    return write


CLOCKS = [None, "%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S UTC", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%H:%M:%S"]


@pytest.mark.release
@seeded
@given(writers(), st.integers(0, 2**32), st.sampled_from(CLOCKS), st.sampled_from(["wide", "by time", "by UE"]))
def test_a_log_reads_back(write, seed, clock, order):
    rng = np.random.default_rng(seed)
    sinr = rng.normal(0, 10, (rng.integers(3, 9), rng.integers(1, 5))).round(2)
    seconds = 5 * np.arange(len(sinr))
    times = (pd.Timestamp("2024-01-01 23:59:50") + pd.to_timedelta(seconds, "s")).strftime(clock) if clock else seconds
    frame = pd.DataFrame(sinr, pd.Index(times, name="time"))
    if order == "wide":
        frame = frame.add_prefix("ue").reset_index()
    else:
        frame = frame.rename_axis(columns=rng.choice(["ue", "who"])).stack().rename("sinr_db").reset_index()
        frame = frame.sort_values(frame.columns[1], kind="stable") if order == "by UE" else frame
    np.testing.assert_array_equal(read_trace(write(frame)), sinr)


@seeded
@given(
    writers(), st.integers(0, 2**32), st.lists(st.text("abé,;| \"'", min_size=1, max_size=4), min_size=2, max_size=2)
)
def test_a_table_reads_back(write, seed, words):
    rng = np.random.default_rng(seed)
    x = rng.normal(0, 50, (rng.integers(6, 20), rng.integers(1, 4))).round(2)
    labels = np.array([f"{side}{word}{side}" for side, word in zip("xy", words, strict=True)])[np.arange(len(x)) % 2]
    rows = File(path=write(pd.DataFrame(x).add_prefix("f").assign(label=labels))).read("class").train
    np.testing.assert_array_equal(rows.x, x)
    assert rows.labels.tolist() == labels.tolist()
