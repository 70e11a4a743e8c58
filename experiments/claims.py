"""The table of claims, and the pilot that fixes its numbers of trials."""

from collections.abc import Callable, Iterable

import yaml

from experiments.questions import FORMS, Question, questions
from experiments.study import Settings, Study
from experiments.verdicts import UNDECIDED, Finding
from fedwireless import Result
from fedwireless.runs.sweeps import job_name

PILOT_SEED, _SECOND_SEED = 1000, 1
_FEWEST = {"svm": 20, "cnn": 5}  # Also the trials of the pilot.


def _key(question: Question) -> str:
    return f"{question.claim} | {question.case} | {question.form}"


def _name(run: Settings) -> str:
    return job_name({key: value for key, value in run.items() if key != "trials"})


def _fewest(run: Settings) -> int:
    return _FEWEST[run.get("model", "svm")]


def _run(study: Study, runs: Iterable[Settings], seed: int, trials: Callable[[Settings], int]) -> dict[str, Result]:
    """Questions and figures that ask for the same settings share a run."""
    jobs = {_name(run): run | {"seed": seed, "trials": trials(run)} for run in runs}
    return study.run(f"paper_seed_{seed}", jobs)


def _most_trials(needed: Iterable[tuple[Question, int]]) -> Callable[[Settings], int]:
    """A run gets the most trials that any question needs of it."""
    most: dict[str, int] = {}
    for question, trials in needed:
        for run in question.runs:
            most[_name(run)] = max(most.get(_name(run), 0), trials)
    return lambda run: max(_fewest(run), most.get(_name(run), 0))


def _by_pilot(study: Study) -> Callable[[Settings], int]:
    needed = study.config("trials")
    return _most_trials((question, needed[_key(question)]) for question in questions())


def planned(study: Study, runs: list[Settings]) -> list[Result]:
    """``runs`` on seed 0, with the trials that the pilot fixed."""
    return list(_run(study, runs, 0, _by_pilot(study)).values())


def _findings(study: Study, asked: list[Question], seed: int, trials: Callable[[Settings], int]) -> dict[str, Finding]:
    results = _run(study, [run for question in asked for run in question.runs], seed, trials)
    return {_key(one): Finding(one.measure(*(results[_name(run)] for run in one.runs)), one.scale) for one in asked}


def _cell(finding: Finding) -> str:
    verdict, trials = finding.verdict(), f"n = {len(finding.values)}"
    if verdict == UNDECIDED:
        trials += f", needs {finding.trials_needed()}"
    return f"**{verdict}**{', narrowly' * finding.is_narrow()}<br>{finding.figures()}, {trials}"


def _write_table(study: Study, name: str, cells: dict[str, str]) -> None:
    claims: dict[str, dict[str, dict[str, str]]] = {}
    for question in questions():
        claims.setdefault(question.claim, {}).setdefault(question.case, {})[question.form] = cells[_key(question)]
    rows = [
        ["" if number else claim, case, *(by_form.get(form, "") for form in FORMS)]
        for claim, cases in claims.items()
        for number, (case, by_form) in enumerate(cases.items())
    ]
    study.table(name, ["Claim", "Case", "As printed", "`cocoa`, fixed", "`cocoa`, search", "`fedavg`"], rows)


def claims(study: Study) -> None:
    """The table of claims."""
    first = _findings(study, questions(), 0, _by_pilot(study))
    # Adding trials until a verdict comes would favour chance. So an open claim on the SVM starts once more, on new
    # trials alone, with its first attempt as the pilot.
    of_svm = [one for one in questions() if one.runs[0].get("model", "svm") == "svm"]
    again = [one for one in of_svm if first[_key(one)].verdict() == UNDECIDED]
    trials = _most_trials((one, first[_key(one)].trials_needed()) for one in again)
    second = _findings(study, again, _SECOND_SEED, trials)
    cells = {key: _cell(finding) for key, finding in first.items()}
    _write_table(study, "claims", cells | {key: f"{_cell(finding)} †" for key, finding in second.items()})


def pilot(study: Study) -> None:
    """The claims on seed 1000, and in trials.yaml the trials that each needs."""
    findings = _findings(study, questions(), PILOT_SEED, _fewest)
    _write_table(study, "pilot", {key: _cell(finding) for key, finding in findings.items()})
    needed = {key: finding.trials_needed() for key, finding in findings.items()}
    text = yaml.safe_dump(needed, allow_unicode=True, sort_keys=False)
    head = "# The trials that each claim needs, as `python -m experiments --pilot` writes them.\n"
    (study.folder / "trials.yaml").write_text(head + text, encoding="utf-8")
