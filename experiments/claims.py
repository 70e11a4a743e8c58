"""The table of claims, and the pilot that fixes its numbers of trials."""

from collections.abc import Callable, Iterable

import yaml

from experiments.questions import FORMS, Question, questions
from experiments.study import Settings, Study
from experiments.verdicts import UNDECIDED, Finding
from fedwireless import Result
from fedwireless.runs.sweeps import job_name

PILOT_SEED = 1000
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


def planned(study: Study, runs: list[Settings]) -> list[Result]:
    """``runs`` on seed 0, each with the most trials that the pilot found any question to need of it."""
    needed, most = study.config("trials"), dict[str, int]()
    for question in questions():
        for run in question.runs:
            most[_name(run)] = max(most.get(_name(run), 0), needed[_key(question)])
    return list(_run(study, runs, 0, lambda run: max(_fewest(run), most.get(_name(run), 0))).values())


def _all_runs() -> dict[str, Settings]:
    return {_name(run): run for question in questions() for run in question.runs}


def _findings(results: dict[str, Result]) -> list[Finding]:
    return [Finding(one.measure(*(results[_name(run)] for run in one.runs)), one.scale) for one in questions()]


def _cell(finding: Finding) -> str:
    verdict, trials = finding.verdict(), f"n = {len(finding.values)}"
    if verdict == UNDECIDED:
        trials += f", needs {finding.trials_needed()}"
    return f"**{verdict}**{', narrowly' * finding.is_narrow()}<br>{finding.figures()}, {trials}"


def _write_table(study: Study, name: str, findings: list[Finding]) -> None:
    claims: dict[str, dict[str, dict[str, str]]] = {}
    for question, finding in zip(questions(), findings, strict=True):
        claims.setdefault(question.claim, {}).setdefault(question.case, {})[question.form] = _cell(finding)
    rows = [
        ["" if number else claim, case, *(cells.get(form, "") for form in FORMS)]
        for claim, cases in claims.items()
        for number, (case, cells) in enumerate(cases.items())
    ]
    study.table(name, ["Claim", "Case", "As printed", "`cocoa`, fixed", "`cocoa`, search", "`fedavg`"], rows)


def claims(study: Study) -> None:
    """The table of claims."""
    runs = _all_runs()
    results = planned(study, list(runs.values()))
    _write_table(study, "claims", _findings(dict(zip(runs, results, strict=True))))


def pilot(study: Study) -> None:
    """The claims on seed 1000, and in trials.yaml the trials that each needs."""
    findings = _findings(_run(study, _all_runs().values(), PILOT_SEED, _fewest))
    _write_table(study, "pilot", findings)
    needed = {_key(one): finding.trials_needed() for one, finding in zip(questions(), findings, strict=True)}
    text = yaml.safe_dump(needed, allow_unicode=True, sort_keys=False)
    head = "# The trials that each claim needs, as `python -m experiments --pilot` writes them.\n"
    (study.folder / "trials.yaml").write_text(head + text, encoding="utf-8")
