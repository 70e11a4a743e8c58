"""The keys of ``availability=trace``, and its search for each UE's next spell."""

from pathlib import Path

import numpy as np
import pytest

from fedwireless import FedWirelessError
from fedwireless.cli.describe import main
from fedwireless.devices.availability.trace import AvailabilityTrace
from fedwireless.simulation.config import configure

NEVER = np.inf


def started(text, num_ues, **keys):
    Path("spells.csv").write_text(text, encoding="utf-8")
    trace = AvailabilityTrace("spells.csv", **keys)
    trace.check(num_ues)
    trace.attach(range(num_ues), np.random.default_rng(0))
    return trace


def test_the_next_return_is_that_of_a_plain_loop():
    rng = np.random.default_rng(0)
    starts = rng.integers(-3, 40, 60)
    spells = list(zip(rng.choice([0, 1, 2, 4], 60), starts, starts + rng.choice([0, 1, 2, 9], 60), strict=True))
    spells.append((1, 44, NEVER))
    trace = started("ue,start,end\n" + "".join(f"{ue},{start},{end}\n" for ue, start, end in spells), 6)
    for now in np.arange(0, 55, 0.5):
        expected = [NEVER] * 6
        for ue, start, end in spells:
            if max(start, now) < end:
                expected[ue] = min(expected[ue], max(start, now))
        assert trace.next_return(now).tolist() == expected


@pytest.mark.parametrize(
    ("text", "keys", "first_returns"),
    [
        ("node,up,down\n0,5,9\n1,2,3\n", {"ue": "node", "start_column": "up", "end_column": "down"}, [5, 2]),
        ("9,0,5\n3,1,2\n", {"ue": 2, "start_column": 3, "end_column": 1}, [5, 2]),
        ("ue,start,end\n20,5,9\n3,2,3\n", {}, [2, 5]),
        ("ue,start,end\n1,5,9\n2,2,3\n", {}, [NEVER, 5, 2]),
        ("ue,start,end\n1,5,9\n2,2,3\n", {"first_ue": 1}, [5, 2, NEVER]),
        ("ue,start,end\nbus 1,5,9\nbus\u00a01,2,3\n", {}, [2]),
        ("ue,start,end\n0,2,3\n", {"time_unit": "min"}, [120]),
        ("ue,on_ms,off_ms\n0,500,900\n", {"start_column": "on_ms", "end_column": "off_ms"}, [0.5]),
        ("ue,start,end\n0,1800000007,1800000009\n1,1800000000,inf\n", {"origin": "first"}, [7, 0]),
        ("ue,start,end\n0,12,13\n1,4,6\n", {"origin": 10}, [2, NEVER]),
        (
            "ue,start,end\nb,31 May 2023 23:59:00.5,1 Jun 2023 00:30:00\na,1 Jun 2023 00:01:00,1 Jun 2023 00:02:00\n",
            {},
            [119.5, 0],
        ),
        ("ue,start,end\n0,2023-06-01 10:00,2023-06-01 11:00\n", {"origin": "2023-06-01T09:00:00"}, [3600]),
        # Only the last end shows that the month comes first.
        ("ue,start,end\n0,01/02/2024,01/03/2024\n1,01/04/2024,01/13/2024\n", {}, [0, 2 * 86_400]),
        ("ue,start,end\n0,01/02/2024,01/03/2024\n1,01/03/2024,01/04/2024\n", {"day_first": True}, [0, 29 * 86_400]),
    ],
)
def test_a_key_states_the_truth_and_each_assumption_names_one(text, keys, first_returns):
    trace = started(text, len(first_returns), **keys)
    assert trace.next_return(0.0).tolist() == first_returns
    assert all("(availability." in phrase for phrase in trace.input_notes()[0].partition("It takes")[2].split("; "))


def test_numbers_in_order_count_over_all_cells():
    Path("spells.csv").write_text("ue,start,end\n1,10,99\n2,20,99\n")
    config = configure({"cells": 2, "K": 2, "N": 1, "availability": {"name": "trace", "path": "spells.csv"}})
    for cell, first_returns in enumerate([[NEVER, 10], [20, NEVER]]):
        trace = config.new_parts(cell)["availability"]
        trace.attach(range(2 * cell, 2 * cell + 2), np.random.default_rng(0))
        assert trace.next_return(0.0).tolist() == first_returns


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("who,start,until\n0,1,2\n", {}, "Set availability.ue and availability.end_column"),
        ("ue,t,online\n0,0,1\n0,9,0\n", {}, "list of events.*header ue,start,end"),
        ("ue,t,state\n0,0,on\n", {"start_column": "t", "end_column": "state"}, "'on' is not a number.*ue,start,end"),
        ("ue,t\n0,0\n", {"start_column": "t", "end_column": "t"}, "different columns"),
        ('{\n "a": {"on": [0, 5], "off": [2, 9]}\n}', {}, "is a JSON document.*header ue,start,end"),
        ("ue,start,end\n0,23:00:00,23:30:00\n", {}, "does not tell the day"),
        ("ue,start,end\n0,2024-01-01,2024-01-02\n1,2024-01-01,later\n", {}, "row 3, column 3 .*'later' is not a time"),
        ("ue,start,end\n0,01/02/2024,01/03/2024\n", {}, "availability.day_first"),
        ("ue,start,end\n0,2024-01-01,2024-01-02\n", {"origin": 5}, "whose times are dates"),
        ("ue,start,end\n0,1,2\n", {"origin": "2024-01-01"}, "whose times are numbers"),
        ("ue,start,end\n0,1,2\n", {"first_ue": 1}, "below availability.first_ue"),
        ("ue,start,end\na,1,2\n", {"first_ue": 1}, "has the names 'a'"),
        ("ue,start,end\n0,1,2\n", {"max_gb": 1e-9}, "availability.max_gb"),
    ],
)
def test_a_refusal_names_its_cause(text, keys, message):
    with pytest.raises(FedWirelessError, match=message):
        started(text, 2, **keys)


def test_describe_tells_and_draws_the_spells(capsys):
    Path("spells.csv").write_text("ue,start,end\n7,0,4\n9,2,inf\n7,6,8\n")
    assert main(["spells.csv", "--out", "figure"]) == 0
    said = capsys.readouterr().out
    assert ["0", "7", "2", "0", "8"] in map(str.split, said.splitlines()) and "availability=trace K=2" in said
    assert Path("figure/spells.png").read_bytes().startswith(b"\x89PNG")
