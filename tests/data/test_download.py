"""Downloads, against a loopback server that stands in for torchvision's mirrors."""

import hashlib
import json
import subprocess
import sys
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest

from fedwireless.core.errors import DataError
from fedwireless.data import FashionMnist, Mnist
from fedwireless.data.sources import download

LAST = "t10k-labels-idx1-ubyte.gz"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        name = self.path.lstrip("/")
        self.server.requests[name] += 1
        fault = self.server.fault(name, self.server.requests[name])
        content = self.server.files[name]
        if fault == "503":
            return self.send_error(503)
        if fault == "stall":
            return self.server.closing.wait(5)
        self.send_response(200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write({"truncate": content[:-9], "alter": content[::-1], None: content}[fault])

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(idx_files, monkeypatch):
    from torchvision import datasets

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.files, server.requests, server.closing = idx_files, Counter(), threading.Event()
    server.fault = lambda name, count: None
    server.handle_error = lambda *arguments: None  # torchvision hangs up on its probe for redirects.
    server.mirrors = [f"http://127.0.0.1:{server.server_port}/"]
    server.resources = [(name, hashlib.md5(content).hexdigest()) for name, content in idx_files.items()]
    monkeypatch.setenv("no_proxy", "*")
    for published in (datasets.MNIST, datasets.FashionMNIST):
        monkeypatch.setattr(published, "mirrors", server.mirrors)
        monkeypatch.setattr(published, "resources", server.resources)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.closing.set()
    server.shutdown()
    server.server_close()


@pytest.mark.parametrize("cls", [Mnist, FashionMnist])
def test_downloads_once(server, digits, cls):
    data = cls(download=True).load("class")
    np.testing.assert_array_equal(data.x_train, digits["train-images-idx3-ubyte"])
    server.requests.clear()
    assert cls(download=True).load("class").checksum == data.checksum
    assert not server.requests


def test_nothing_is_fetched_unasked(server):
    assert Mnist().load("class").source == "mnist-sample" and not server.requests


@pytest.mark.parametrize(
    ("fault", "reason"),
    [("503", "503"), ("truncate", "cut short"), ("alter", "altered"), ("stall", "timed out")],
)
def test_failure_is_an_error_and_leaves_no_file(server, monkeypatch, fault, reason):
    if fault == "stall":
        monkeypatch.setattr(download, "TIMEOUT_SECONDS", 0.3)
        monkeypatch.setattr(download, "ATTEMPTS", 1)
    server.fault = lambda name, count: fault if name == LAST else None
    source = Mnist(download=True)
    with pytest.raises(DataError, match=f"Cannot download .*{reason}"):
        source.load("class")
    assert not list(source.folder.parent.rglob("*ubyte*"))


@pytest.mark.parametrize("fault", ["503", "truncate"])
def test_passing_faults_are_retried(server, fault):
    server.fault = lambda name, count: fault if count <= 2 else None
    assert Mnist(download=True).load("class").source == "mnist"


def test_only_a_missing_file_is_fetched(server):
    source = Mnist(download=True)
    source.load("class")
    (source.folder / LAST).unlink()
    server.requests.clear()
    source.load("class")
    assert list(server.requests) == [LAST]


def test_unwritable_root(server, write):
    with pytest.raises(DataError, match=r"data\.root"):
        Mnist(root=write("a file, not a folder"), download=True).load("class")


JOBS = """
import json, multiprocessing, sys
from torchvision.datasets import MNIST
from fedwireless.data import Mnist

MNIST.mirrors, MNIST.resources = json.loads(sys.argv[1])
context = multiprocessing.get_context("fork")
barrier = context.Barrier(4)

def job(_):
    barrier.wait()
    return Mnist(download=True).load("class").checksum

with context.Pool(4) as pool:
    print(*pool.map(job, range(4), chunksize=1))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="forks, so as to import torchvision only once")
@pytest.mark.release
def test_four_processes_share_one_download(server, tmp_path):
    command = [sys.executable, "-c", JOBS, json.dumps([server.mirrors, server.resources])]
    checksums = subprocess.check_output(command, cwd=Path(__file__).parents[2], text=True, timeout=120)
    together = server.requests.copy()
    server.requests.clear()
    alone = Mnist(root=str(tmp_path / "other"), download=True).load("class")
    assert checksums.splitlines()[-1].split() == [alone.checksum] * 4 and together == server.requests
