from pathlib import Path

import pytest

from fedwireless.cli.describe import main


def test_a_log_is_told_and_drawn(capsys):
    Path("log.csv").write_text("time,ue,sinr\n0,a$,-1\n0,b,5\n1,a$,-3\n2,a$,-2\n2,b,\n")
    assert main(["log.csv", "channel.gaps=outage", "--out", "figure"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert ["0", "a$", "-3", "-2", "-1", "0"] in map(str.split, lines) and ["1", "b", "5", "5", "5", "2"] in map(
        str.split, lines
    )
    assert Path("figure/trace.png").read_bytes().startswith(b"\x89PNG")


def test_a_table_has_its_roles_and_classes(capsys):
    Path("table.csv").write_text("ward,snr,colour,label\n1,2.5,red,ill\n2,3.5,blue,well\n1,1.5,red,ill\n")
    assert main(["table.csv"]) == main(["table.csv", "data.owner=ward"]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert "ward owner 2 snr feature: numbers 3 colour feature: 2 categories 4 label label" in said
    assert "ill 2 well 1" in said and not Path("outputs").exists()


@pytest.mark.parametrize("words", [["K=3"], ["data.lable=a"], ["data.label=a", "channel.ue=b"], ["data.path=b"]])
def test_a_key_without_meaning_is_refused(words, capsys):
    Path("table.csv").write_text("a,b\n1,2\n")
    assert main(["table.csv", *words]) == 2 and capsys.readouterr().err.startswith("Error")
