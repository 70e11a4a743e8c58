"""A whole run: its trials, its checkpoints and its folder."""

import itertools
import os
import warnings
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from fedwireless.core.blas import one_blas_thread
from fedwireless.core.errors import ConfigError, FedWirelessError, Interrupted, StorageError
from fedwireless.core.state import snapshot
from fedwireless.core.storage import remove, trial_file
from fedwireless.results import summary as summaries
from fedwireless.results.agreement import fingerprint
from fedwireless.results.result import Result, as_columns, read_summary, write_summary
from fedwireless.runs import folder as files
from fedwireless.runs import provenance, resuming
from fedwireless.runs.assessing import Assessor
from fedwireless.runs.callbacks import Callback, TensorBoard, holds_trials, watches_rounds
from fedwireless.runs.interrupts import deferred_signals
from fedwireless.runs.pacing import Pacer
from fedwireless.runs.parallel import side_by_side, workers_for
from fedwireless.runs.predicting import Predictor
from fedwireless.runs.training import tell
from fedwireless.simulation.assembly import check_inputs, load_data
from fedwireless.simulation.config import Config, configure
from fedwireless.simulation.paths import new_trial
from fedwireless.simulation.trial import Trial

Folder = str | os.PathLike[str]


def run(
    *, folder: Folder | None = None, resume: Folder | None = None, callbacks: Sequence[Callback] = (), **settings: Any
) -> Result:
    """Train as ``python -m fedwireless.train`` does, and return the results.

    >>> run(policy="rr", theta=-25, data={"classes": [3, 5]}).final("accuracy").mean()  # doctest: +SKIP

    Args:
        folder: Where to write the run. By default nothing is written.
        resume: A run folder to continue or to extend. Its settings need not be given again.
        callbacks: Objects to tell of the progress.
        settings: The keys of the command line. A group takes a name, a class, or a dict of ``name`` (or
            ``_target_``) and options. Dotted keys work too, as in ``**{"data.classes": None}``.

    Raises:
        FedWirelessError: For anything that the user can mend. A run that diverges returns, with that status.
        KeyboardInterrupt: After Ctrl-C or SIGTERM, once the work so far is saved.
    """
    path = None if folder is None else Path(folder)
    if resume is None:
        pending = Run(configure(settings), path, callbacks)
    else:
        pending = resumed(Path(resume), settings, path, callbacks)
    warn_of(pending.config)
    return pending.execute()


def warn_of(*configs: Config) -> None:
    """Warn of each key that has no effect, at the caller's line. A caller from Python sees no printed report."""
    for note in dict.fromkeys(note for config in configs for note in config.notes):
        warnings.warn(note, stacklevel=3)


def resumed(
    source: Path,
    settings: Mapping[str, Any],
    folder: Path | None,
    callbacks: Sequence[Callback],
    is_command: bool = False,
) -> "Run":
    """Prepare to continue the run in the folder ``source``, with any ``settings`` that may change."""
    if folder and folder.resolve() != source.resolve():
        raise ConfigError(
            f"resume={source} continues in that folder, and cannot write to {folder}. Copy it there first."
        )
    if not (source / "summary.json").exists() and any(source.glob("*/summary.json")):
        raise ConfigError(f"{source} holds a sweep. To finish it, run the sweep's command again with resume={source}.")
    config = resuming.continued_config(read_summary(source)["config"], settings)
    return Run(config, source, callbacks, continues=True, is_command=is_command)


class Run:
    """Carries out one config: it loads the data, trains the trials, and writes the folder. Start at :meth:`execute`.

    Attributes:
        summary: What becomes ``summary.json``.
        rows: The rows of metrics so far, by trial.

    Args:
        continues: Whether to take up a run that ``folder`` holds. Otherwise such a folder is refused.
        waits: Whether to wait for another process that is writing to ``folder``.
        cores: The threads to use, unless the config says.
        should_stop: It is asked often during training. Another process uses it to interrupt this run.
        is_command: Whether it comes from the command line, where no program can read what a plug-in leaves behind.
    """

    def __init__(
        self,
        config: Config,
        folder: Path | None,
        callbacks: Sequence[Callback] = (),
        continues: bool = False,
        waits: bool = False,
        cores: int | None = None,
        should_stop: Callable[[], bool] = lambda: False,
        is_command: bool = False,
    ) -> None:
        self.config = config
        self.folder = folder
        self.callbacks = list(callbacks)
        self.continues = continues
        self.waits = waits
        self.should_stop = should_stop
        self.is_command = is_command
        self.threads = config.settings.thread_count(cores)
        self.summary = summaries.initial_summary(
            config.as_dict(), config.create_model().metric, config.code_checksums()
        )
        self.rows: dict[int, list[dict[str, float]]] = {}
        self.assessor = Assessor()
        self.predictor = Predictor(self.summary["config"])
        if config.settings.tensorboard and folder:
            self.callbacks.append(TensorBoard(folder / "tensorboard", self.rows))
        elif config.settings.tensorboard or (
            (config.settings.save_masks or config.settings.save_uploads) and not folder
        ):
            raise ConfigError("tensorboard, save_masks and save_uploads write files. Pass folder= too.")

    def execute(self) -> Result:
        """Run to the end. Each trial is built anew, and is then brought to its checkpoint if the folder has one."""
        with ExitStack() as stack:
            if self.folder:
                stack.enter_context(files.owned(self.folder, self.waits))
            stored = self._open_folder(self.folder) if self.folder else None
            try:
                self._load_data()
                self.summary["run_id"] = (stored or {}).get("run_id") or resuming.run_id(self.summary)
                if stored:
                    resuming.check_same_inputs(stored, self.summary)
                    if finished := self._already_finished(stored):
                        return finished
                stack.enter_context(one_blas_thread())
                first = self._trial(0)
                if self.folder:
                    snapshot(first)  # A plug-in's state that cannot be saved fails now, not after training.
            except FedWirelessError:
                if self.folder and not stored:
                    remove(self.folder / "summary.json")  # A refused run leaves the folder free.
                raise
            self._describe(first)
            return self._train(first, stack.enter_context(deferred_signals()))

    def _describe(self, first: Trial) -> None:
        """Add to the summary what is known only once a trial has been built."""
        summary = self.summary
        upload_bits = first.learner.workload(0, 0).bits
        summary["data"]["shared_fraction"] = first.task.problem.shares.shared_fraction
        summary["payload"] = first.algorithm.payload
        summary["link"] = summaries.link_summary(first.first_cell.radio.uplink, upload_bits, self.config.settings.theta)
        summary["metric"] = first.task.metric or summary["metric"]
        summary["clients_trained"] = first.task.way
        summary["notes"] += [*first.task.notes, *summaries.sharing_notes(summary)]
        summary["notes"] += provenance.version_notes(summary) + provenance.code_notes(summary)

    def _open_folder(self, folder: Path) -> dict[str, Any] | None:
        """Return the summary of the run to continue, or None. A new run writes its own at once, to be resumable."""
        if not (files.holds_results(folder) or (self.continues and (folder / "summary.json").exists())):
            write_summary(folder, self.summary)
            return None
        if not self.continues:
            raise StorageError(
                f"{folder} already holds a run, which was left as it is. Continue it with resume={folder}, "
                "or choose another folder."
            )
        stored = read_summary(folder)
        rows, rounds_done = resuming.progress(stored, folder)
        self.rows.update(rows)
        resuming.check_continues(stored["config"], self.config, rounds_done, folder)
        if self.rows or rounds_done:
            self.summary |= provenance.carried_over(stored, self.summary, folder)
        return stored

    def _load_data(self) -> None:
        """Read the inputs, and put their description and their checksums in the summary."""
        config, parts = self.config, self.config.new_parts()
        checksums, input_notes = check_inputs(config.settings, parts)
        self.dataset, self.scaler = load_data(parts)
        notes = [*config.notes, *input_notes, *self.dataset.notes]
        self.summary |= {"data": summaries.data_summary(self.dataset), "notes": notes, **checksums}

    def _already_finished(self, stored: Mapping[str, Any]) -> Result | None:
        """The stored result, if the folder holds this very run and it has ended."""
        result = resuming.finished(stored, self.config, self.folder) if self.folder else None
        if result:
            for note in provenance.code_notes(self.summary):
                tell(self.callbacks, note)
                if note not in result.summary["notes"]:
                    result.summary["notes"].append(note)
        return result

    def _trial(self, index: int) -> Trial:
        """Build a trial, and bring it to its checkpoint if it has one."""
        trial = new_trial(self.config, self.dataset, self.scaler, index, self.threads)
        if self.folder:
            files.restore(self.folder, trial)
        return trial

    def _train(self, first: Trial, signals: list[int]) -> Result:
        """Train all trials in order, and close the run. ``signals`` fills as Ctrl-C or SIGTERM arrives."""
        if self.folder:
            write_summary(self.folder, self.summary)
        status = "complete"
        with ExitStack() as stack:
            for note in self.summary["notes"]:
                tell(self.callbacks, note)
            for callback in self.callbacks:
                callback.on_start(self.summary["config"])
                stack.callback(callback.on_end)
            ended = 0  # So many trials, counted from the first, have reached their end.
            with closing(self._trained(first, lambda: bool(signals) or self.should_stop())) as trials:
                for trial in trials:
                    is_in_turn = ended == trial.index  # It is not, if an earlier trial was stopped short.
                    self._keep(trial, is_in_turn)
                    if is_in_turn and trial.has_diverged:
                        status = "diverged"
                        break
                    if is_in_turn and trial.has_ended:
                        ended += 1
                    del trial  # The next one needs its memory.
            if status == "diverged":
                self._drop_trials_after(ended)
            elif ended < self.summary["config"]["trials"]:
                status = "interrupted"
            self._note(self.assessor.ending_notes())
        result = self._close(status)
        if status == "interrupted" or signals:
            saved = f" The work so far is saved; continue with resume={self.folder}" if self.folder else ""
            raise Interrupted(f"Interrupted.{saved}", *signals[:1])
        return result

    def _trained(self, first: Trial, is_stopped: Callable[[], bool]) -> Generator[Trial, None, None]:
        """Yield each trial once it has ended or is stopped. They train on threads, in processes or one by one."""
        # A user's callback may time the rounds or stop the run, so training waits for it, unless threads= says not to.
        is_watched = any(map(watches_rounds, self.callbacks)) and (self.config.settings.threads or 1) == 1
        pause_at_rows = is_watched or any(map(holds_trials, self.callbacks))
        workers = 1 if pause_at_rows else workers_for(first, self.threads)
        if workers > 1:
            trials = itertools.chain([first], map(self._trial, range(1, self.summary["config"]["trials"])))
            return side_by_side(trials, self.folder, self.callbacks, is_stopped, workers)
        before = {index: int(rows[-1]["round"]) for index, rows in self.rows.items() if rows}
        pacer = Pacer(self._trial, self.folder, before, self.callbacks, self.threads, self.is_command, self._note)
        return pacer.trained(first, is_stopped, pause_at_rows)

    def _keep(self, trial: Trial, is_in_turn: bool) -> None:
        """Save a trial's checkpoint and rows. A complete one also gives its model and its tables."""
        is_complete = is_in_turn and trial.has_ended and not trial.has_diverged
        if self.folder:
            files.write_checkpoint(self.folder, trial)
            if is_complete:
                files.write_outputs(self.folder, trial)
        self.rows[trial.index] = trial.rows
        if trial.index == 0:  # The first trial always trains in this process.
            self.summary["fast_paths"] = trial.fast_paths
        if is_complete:
            self.assessor.add(trial)
            self.predictor.add(trial)
        self._note([*trial.notes, *self.assessor.notes])

    def _drop_trials_after(self, diverged: int) -> None:
        """Forget the trials after the one that ``diverged``, except those that an earlier run had completed."""
        for index in range(diverged + 1, self.summary["config"]["trials"]):
            if self.folder and not trial_file(self.folder, index, "model").exists():
                remove(trial_file(self.folder, index, "checkpoint"))
                self.rows.pop(index, None)

    def _note(self, notes: Sequence[str]) -> None:
        for note in notes:
            if note not in self.summary["notes"]:
                self.summary["notes"].append(note)
                tell(self.callbacks, note)

    def _has_unequal_thresholds(self) -> bool:
        """Whether the compression sets the size of each upload, and the threshold follows that size."""
        return self.config.uplink.options.get("fixed") == "airtime" and self.config.compression.create()._encodes

    def _close(self, status: str) -> Result:
        """Write the tables, the figures and last the summary, so a run that it calls complete has all its files."""
        metrics = as_columns([row for index in sorted(self.rows) for row in self.rows[index]])
        summary = self.summary | {"status": status, "assessed_trials": self.assessor.trials, **self.assessor.findings()}
        result = Result(summary, metrics, self.folder, self.assessor.breakdown())
        why_lost = self.config.uplink.create().explain_losses(self.config.settings.theta)
        result.summary.update(summaries.final_summary(result, why_lost, self.predictor.decoding_rate()))
        if result.summary["theory"] and self._has_unequal_thresholds():
            result.summary["theory"] = {"declined": "each upload has a size, and so a threshold, of its own"}
        self._note(summaries.missing_value_notes(result))
        tables = {"metrics.csv": metrics, "ues.csv": result.breakdown.ues, "classes.csv": result.breakdown.classes}
        result.summary["table_checksums"] = {name: fingerprint(table) for name, table in tables.items()}
        if self.folder:
            files.write_tables(self.folder, result)
            if self.config.settings.plot and status != "diverged":
                from fedwireless.results.run_figures import draw_run

                draw_run(result, self.folder)
            write_summary(self.folder, result.summary)
        return result
