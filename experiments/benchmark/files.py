"""Reading large files: a table and a log against ``pandas.read_csv``, and sparse data."""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from experiments.benchmark.contest import Command, medians, print_table
from experiments.benchmark.measure import measure
from fedwireless.data import File, read_trace


def _write_table(path: Path, rows: int, form: str) -> None:
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        print(*(f"x{column}" for column in range(49)), "label", sep=",", file=file)
        for _ in range(rows // 1000):
            block = np.column_stack([rng.uniform(1, 9, (1000, 49)), rng.integers(2, size=1000)])
            np.savetxt(file, block, [form] * 49 + ["%d"], ",")


def _write_log(path: Path, rows: int) -> None:
    number, sinr = np.arange(rows), np.random.default_rng(0).exponential(size=rows)
    columns = {"% time": number // 100 / 1000, "cellId": 1, "IMSI": number % 100 + 1, "RNTI": 1, "sinrLinear": sinr}
    pd.DataFrame(columns).to_csv(path, sep="\t", index=False, float_format="%.6g")


def _write_sparse(path: Path, rows: int) -> None:
    from sklearn.datasets import dump_svmlight_file

    rng, features, values = np.random.default_rng(0), 47_236, 70
    places = np.concatenate([np.sort(rng.choice(features, values, replace=False)) for _ in range(rows)])
    x = sparse.csr_matrix((rng.random(len(places)), places, values * np.arange(rows + 1)), (rows, features))
    dump_svmlight_file(x, np.sign(x @ rng.standard_normal(features)), str(path), zero_based=False)


def files(repeats: int, quick: bool) -> None:
    scale, rows = 100 if quick else 1, []
    cases = [("table", 50_000, "%.6f"), ("table", 500_000, "%.6f"), ("table", 50_000, "%.3f")]
    cases += [("log", 200_000, ""), ("log", 2_000_000, "")]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "file.txt")
        for kind, count, form in cases:
            count = max(1000, count // scale)
            _write_table(path, count, form) if kind == "table" else _write_log(path, count)
            commands: dict[str, Command] = {
                reader: (["-m", "experiments.benchmark.files", reader, kind, str(path)], {})
                for reader in ("own", "pandas")
            }
            own, peer = medians(commands, repeats).values()
            figures = [f"{own['seconds']:.2f}", f"{own['seconds'] / peer['seconds']:.2f}×", f"{own['megabytes']:.0f}"]
            name = f"{count:,} × 50, as {form % 1.234567}" if form else f"A log of {count:,} rows"
            rows.append([name, *figures, f"{own['megabytes'] / peer['megabytes']:.2f}×"])
        print_table(["File", "Seconds", "Over pandas", "Peak MB", "Over pandas"], rows)

        _write_sparse(path, 20_000 // scale)
        command, rows = ["-m", "fedwireless.train", "data=file", f"data.path={path}", "xi=0.001"], []
        for algorithm in ("cocoa", "fedavg"):
            measure([*command, f"algorithm={algorithm}", "trials=1", "rounds=20"])  # Compiles the kernels.
            got = measure([*command, f"algorithm={algorithm}"])
            rows.append([algorithm, f"{got.seconds:.1f}", f"{got.megabytes:.0f}"])
        print_table([f"LIBSVM, {20_000 // scale:,} × 47,236, 20 trials of 300 rounds", "Seconds", "Peak MB"], rows)


def _read(reader: str, kind: str, path: str) -> None:
    started = time.perf_counter()
    if reader == "pandas":
        pd.read_csv(path, sep="," if kind == "table" else "\t")
    else:
        File(path=path).load() if kind == "table" else read_trace(path)
    print("RESULT", json.dumps({"seconds": time.perf_counter() - started}))


if __name__ == "__main__":
    _read(*sys.argv[1:])
