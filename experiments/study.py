"""What the experiments share: where they write, and the sweeps that ``configs/`` describes."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

import fedwireless

_QUICK = {"trials": 2, "rounds": 10, "data.test_samples": 50}


class _NeedsAllDigits(fedwireless.Callback):
    def on_note(self, text: str) -> None:
        if "data.download=true" in text:
            sys.exit("The experiments need all of MNIST. Add --download, or set FEDWIRELESS_DATA. Or try --quick.")


@dataclass(frozen=True)
class Study:
    """``quick`` shrinks every sweep until its figures mean nothing. It only shows that the code runs."""

    folder: Path
    quick: bool = False
    download: bool = False

    def config(self, name: str) -> dict[str, Any]:
        return yaml.safe_load((Path(__file__).parent / "configs" / f"{name}.yaml").read_text())

    def sweep(self, name: str) -> list[fedwireless.Result]:
        """The runs of ``configs/NAME.yaml``. Those that the folder already holds are not repeated."""
        config, results = self.config(name), []
        settings = config["settings"] | {"plot": False, "data.download": self.download} | (_QUICK if self.quick else {})
        for grid in config["grids"]:
            if self.quick and "theta" in grid:
                grid["theta"] = sorted({min(grid["theta"]), max(grid["theta"])})
            checks = [] if self.quick else [_NeedsAllDigits()]
            results += fedwireless.sweep(grid, folder=self.folder / "runs" / name, callbacks=checks, **settings)
        return results

    def table(self, name: str, head: list[str], rows: list[list[str]]) -> None:
        """Print a Markdown table, and keep it as ``NAME.md``."""
        text = "".join(f"| {' | '.join(row)} |\n" for row in (head, ["---"] * len(head), *rows))
        (self.folder / f"{name}.md").write_text(text, encoding="utf-8")
        print(text)


def curves(frame: pd.DataFrame, metric: str, **where: Any) -> pd.DataFrame:
    """A row for each trial and a column for each round, for the one run that matches ``where``."""
    for key, value in where.items():
        frame = frame[frame[key] == value]
    return frame.pivot(index="trial", columns="round", values=metric)


def final(frame: pd.DataFrame, metric: str, **where: Any) -> np.ndarray:
    return curves(frame, metric, **where).to_numpy()[:, -1]


def first_round(met: pd.DataFrame) -> np.ndarray:
    """The first round in which each trial is true, or the last round if it never is."""
    return np.where(met.any(axis=1), met.idxmax(axis=1), met.columns[-1])
