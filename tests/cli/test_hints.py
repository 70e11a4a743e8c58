"""A printed hint can be pasted into a shell, whatever the folder is called."""

import os
import subprocess
from pathlib import Path

import pytest
from omegaconf import OmegaConf

import fedwireless
from fedwireless.cli.arguments import parse_overrides
from fedwireless.core.quoting import folder_setting, shell_path

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell")

AWKWARD = "'a b' $HOME, [c] \"d\" ${K} \\${N}"


def pasted(text):
    """The words that a shell makes of ``text``."""
    return subprocess.check_output(["sh", "-c", f"printf '%s\\n' {text}"], text=True).splitlines()


@pytest.mark.parametrize("name", [AWKWARD, "a,b", "(a)=*", '"a"', "~a", "-a", "???", "null", "1e3", "θ;#", "a\\"])
def test_a_folder_survives_the_shell_and_hydra(name):
    (override,) = parse_overrides(pasted(folder_setting("resume", name)))
    value = OmegaConf.create({"resume": override.value()}).resume
    assert Path(os.path.expanduser(value)) == Path(name)
    assert [Path(word) for word in pasted(shell_path(name))] == [Path(name)]


def test_a_plain_name_gets_no_quotes():
    assert folder_setting("resume", Path("outputs/K=5_run")) == "resume=outputs/K=5_run"


@pytest.mark.release
def test_the_printed_resume_continues_the_run(train, tiny):
    fedwireless.run(**tiny, folder=AWKWARD)
    with pytest.raises(fedwireless.FedWirelessError) as refusal:
        fedwireless.run(**tiny, folder=AWKWARD)
    hint = str(refusal.value).partition("Continue it with ")[2].partition(" or choose")[0]
    status, said = train(*pasted(hint), "rounds=21")
    assert status == 0, said
    assert fedwireless.load_run(AWKWARD).config["rounds"] == 21


@pytest.mark.release
def test_the_printed_folder_continues_a_sweep(train, tiny_words):
    status, said = train("-m", *tiny_words, "N=2,3", *pasted(folder_setting("hydra.sweep.dir", AWKWARD)))
    assert status == 0, said
    assert os.listdir() == [AWKWARD] and set(fedwireless.load_sweep(AWKWARD)["N"]) == {2, 3}
