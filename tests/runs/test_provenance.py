import json
from pathlib import Path

import numpy as np
import pytest
from helpers import contents

import fedwireless
from fedwireless.core.errors import ConfigError


class Notes(fedwireless.Callback, list):
    def on_note(self, text):
        self.append(text)


def from_cell(ues):
    namespace = {"__name__": "__main__", "Policy": fedwireless.Policy}
    exec(f"class Mine(Policy):\n    def select(self, view):\n        return {ues}", namespace)
    return namespace["Mine"]


def rewrite(folder, entry, **values):
    path = Path(folder, "summary.json")
    summary = json.loads(path.read_text())
    summary[entry] |= values
    path.write_text(json.dumps(summary))


@pytest.fixture
def swept(tiny):
    def swept(ues, **settings):
        return fedwireless.sweep({"seed": [0]}, policy=from_cell(ues), folder="sweep", **tiny | settings)[0]

    return swept


def test_a_class_from_a_cell_is_refused_only_once_edited(swept):
    swept([0])
    before = contents("sweep")
    assert swept([0]).summary["notes"] == []
    with pytest.raises(ConfigError, match="the code of policy=Mine has changed"):
        swept([1, 2])
    assert contents("sweep") == before


@pytest.mark.parametrize("is_released", [True, False])
def test_code_that_cannot_be_compared_resumes_with_a_note(swept, is_released):
    first = swept([0])
    of_source = first.summary["code_checksums"]["policy"][:8]
    rewrite(first.folder, "code_checksums", policy=of_source if is_released else f"{of_source}-0123abcd")
    if not is_released:
        rewrite(first.folder, "versions", python="3.9.0")
    for rounds in (20, 30, 40):
        heard = Notes()
        result = swept([0], rounds=rounds, callbacks=[heard])
        assert "Cannot tell whether policy=Mine was edited" in heard[-1]
        assert result.summary["notes"] == heard
    with pytest.raises(ConfigError, match="has changed"):
        swept([1], rounds=50)


def test_other_library_versions_are_noted_and_kept(tiny):
    now = fedwireless.run(folder="run", **tiny).summary["versions"]
    assert "earlier_versions" not in fedwireless.run(resume="run", rounds=25).summary
    rewrite("run", "versions", numpy="1.0")
    for rounds in (30, 40):
        fedwireless.run(resume="run", rounds=rounds)
        summary = fedwireless.load_run("run").summary
        assert (summary["versions"], summary["earlier_versions"]) == (now, [now | {"numpy": "1.0"}])
        (note,) = summary["notes"]
        assert f"numpy 1.0 (now {np.__version__})" in note
