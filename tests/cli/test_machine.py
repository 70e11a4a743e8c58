"""A damaged cache, too little memory, a full disk and a broken launcher."""

import importlib
import json
import mmap
import os
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hydra.core.plugins import Plugins
from numba.core.caching import IndexDataCacheFile

import fedwireless
from fedwireless.core.errors import ConfigError
from fedwireless.learning.kernels import jit


@pytest.fixture
def new_kernel(monkeypatch, tmp_path):
    Path("own_kernel.py").write_text(
        "from fedwireless.learning.kernels.jit import compiled\ntwice = compiled(lambda x: 2 * x)"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))

    def new_kernel():
        sys.modules.pop("own_kernel", None)
        return importlib.import_module("own_kernel").twice

    return new_kernel


@pytest.mark.parametrize(("suffix", "length"), [("nbi", 0), ("nbi", 40), ("nbc", 100)])
def test_a_damaged_cache_is_made_anew(new_kernel, suffix, length):
    new_kernel()(1)
    (path,) = Path("cache").rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:length])
    assert new_kernel()(2) == 4
    assert (kernel := new_kernel())(3) == 6 and kernel.stats.cache_hits


def test_a_cache_that_cannot_be_written_leaves_no_index(new_kernel, monkeypatch):
    def full(*_):
        raise OSError(27, "File too large")

    monkeypatch.setattr(IndexDataCacheFile, "_save_data", full)
    assert new_kernel()(2) == 4 and not list(Path("cache").rglob("*.nbi"))


class OtherConstructor:
    def __init__(self, function, options):
        pass


class OtherMethods:
    def __init__(self, function):
        pass


@pytest.mark.parametrize(
    "module",
    [None, SimpleNamespace(), *(SimpleNamespace(FunctionCache=cls) for cls in (OtherConstructor, OtherMethods))],
    ids=["module moved", "class moved", "other constructor", "other methods"],
)
def test_kernels_compile_if_numbas_cache_has_changed(monkeypatch, module):
    monkeypatch.setitem(sys.modules, "numba.core.caching", module)
    kernel = runpy.run_path(jit.__file__)["compiled"](lambda x: 3 * x)
    assert kernel(2) == 6 and kernel.signatures


@pytest.mark.parametrize("ask", [np.empty, lambda size: mmap.mmap(-1, size)])
def test_too_little_memory_is_one_line(train, tiny_words, monkeypatch, ask):
    monkeypatch.setattr("fedwireless.data.File.read", lambda *_: ask(2**58))
    status, said = train(*tiny_words)
    assert status == 2 and said.count("\n") == 1 and "too little memory" in said


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_output_to_a_full_disk_is_one_line_and_loses_no_run(train, tiny_words, monkeypatch):
    with open("/dev/full", "w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        status, said = train(*tiny_words, "hydra.run.dir=run")
    assert status == 2 and "No space left" in said and fedwireless.load_run("run").status == "complete"


@pytest.mark.release
def test_a_broken_launcher_stops_the_sweep_early(train, tiny_words, monkeypatch):
    launches = []

    def broken(jobs, initial_job_idx):
        launches.append(len(jobs))
        raise RuntimeError("no such queue")

    monkeypatch.setattr(Plugins, "instantiate_launcher", lambda *_, **__: SimpleNamespace(launch=broken))
    status, said = train("-m", *tiny_words, "seed=range(8)")
    assert status == 2 and "no such queue" in said and launches == [8, 4, 2, 1, 1]


def test_a_config_file_in_capitals(train):
    Path("mine.YAML").write_text("K: 44\n")
    assert "K: 44" in train("--config-name", "mine.YAML", "--cfg", "job")[1]


def test_a_released_checksum_that_differs_names_the_processor(tiny):
    Path("trace.csv").write_text("a_linear,b_linear\n1.5,2.5\n3.5,0.1\n")
    keys = {"channel": {"name": "trace", "path": "trace.csv", "repeat": True}, "K": 2, "N": 2, "folder": "run"}
    fedwireless.run(**tiny | keys)
    summary = json.loads(Path("run/summary.json").read_text())
    old = summary.pop("channel_checksum_of_format_1")
    Path("run/summary.json").write_text(json.dumps(summary | {"channel_checksum": old[::-1]}))
    with pytest.raises(ConfigError, match="differs between processors"):
        fedwireless.run(resume="run", rounds=21)
    Path("run/summary.json").write_text(json.dumps(summary | {"channel_checksum": old}))
    assert fedwireless.run(resume="run", rounds=21).status == "complete"
