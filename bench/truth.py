"""Answers with no schema against the raw rows, at ε = 1 and δ = 1e-6.

python -m bench.truth [PART or TABLE ...] [--runs 20] [--write]
"""

import argparse
import functools
import warnings
from collections.abc import Iterable

import numpy as np
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

import gammatwo as g2
from bench import real_tables, report, soft_limits
from bench.peers.plain_clipping import PlainClipping
from bench.real_tables import Answer, Score, Table

TABLES = real_tables.MAIN | real_tables.FURTHER
PLAIN_RUNS = 200  # These are cheap, and the ratios are steadier for them.
PEER_RUNS = 5


def our_answers(table: Table) -> list[Answer]:
    """A question that is refused has no groups, and so has every question of a refused table."""
    answers: list[Answer] = [{} for _ in table.questions]
    try:
        private = real_tables.private(table.rows, unit=table.unit, expected_queries=12)
    except ValueError:
        return answers
    for question, truth, answer in zip(table.questions, table.truths, answers, strict=True):
        try:
            result = private.sql(question.sql())
        except ValueError:
            continue
        for row, low, high in zip(result.rows, *result.interval("v"), strict=True):
            key = row.get("k")  # A column of digits as text is found to hold numbers.
            answer[str(key) if str(key) in truth else key] = row["v"], low, high
    return answers


@functools.cache
def our_runs(name: str, runs: int) -> list[list[Answer]]:
    return [our_answers(TABLES[name]) for _ in range(runs)]


def mean_score(table: Table, runs: Iterable[list[Answer]]) -> Score:
    return Score(*np.mean([table.score(answers) for answers in runs], axis=0).tolist())


def median_error(table: Table, runs: Iterable[list[Answer]]) -> float:
    """One run in which a bound went astray can decide a mean, but not this."""
    return float(np.median([table.score(answers).error for answers in runs]))


def plain_runs(table: Table) -> list[list[Answer]]:
    plain, rng = PlainClipping(table), np.random.default_rng(0)
    return [plain.answers(rng) for _ in range(PLAIN_RUNS)]


def by_question(table: Table, *methods: list[list[Answer]]) -> None:
    rows = []
    for i, (question, truth) in enumerate(zip(table.questions, table.truths, strict=True)):
        scores = [[real_tables.score(run[i], truth) for run in runs] for runs in methods]
        rows.append([*_beside(*(Score(*np.mean(own, axis=0)) for own in scores)), question.sql()])
    report.table(table.source, [*_BESIDE, "Question"], rows)


_BESIDE = ["Error", "Plain", "Ratio", "Covered", "Plain", "Width", "Plain", "Ratio"]


def _beside(ours: Score, plain: Score) -> list[object]:
    return [
        *(f"{ours.error:.2%}", f"{plain.error:.2%}", ours.error / plain.error),
        *(f"{ours.coverage:.0%}", f"{plain.coverage:.0%}"),
        *(f"{ours.width:.2%}", f"{plain.width:.2%}", ours.width / plain.width),
    ]


def _overall(scores: Iterable[Score]) -> Score:
    errors, coverages, widths = zip(*scores, strict=True)
    return Score(gmean(errors), float(np.mean(coverages)), gmean(widths))


def accuracy(title: str, names: list[str], runs: int, questions: bool) -> None:
    rows, scores, ratios = [], [], []
    for name in report.progress(names, title):
        table = TABLES[name]
        methods = our_runs(name, runs), plain_runs(table)
        scores.append([mean_score(table, own) for own in methods])
        ratios.append(median_error(table, methods[0]) / median_error(table, methods[1]))
        rows.append([name, f"{table.people:,}", *_beside(*scores[-1]), ratios[-1]])
        if questions:
            by_question(table, *methods)
    rows.append(["All", "", *_beside(*map(_overall, zip(*scores, strict=True))), gmean(ratios)])
    report.table(title, ["Table", "People", *_BESIDE, "Error ratio, median runs"], rows)


def peers(runs: int) -> None:
    from bench.peers import on_real_tables  # PipelineDP does not install on every Python.

    errors = {}
    for name, table in report.progress(real_tables.MAIN.items(), "peers"):
        methods = {"gammatwo": our_runs(name, runs)}
        methods |= on_real_tables.answers(table, min(runs, PEER_RUNS))
        errors[name] = [mean_score(table, own).error for own in methods.values()]
    errors["All"] = gmean([*errors.values()])
    rows = [
        [name, *(f"{own:.2%}" for own in (ours, *theirs)), *(ours / own for own in theirs)]
        for name, (ours, *theirs) in errors.items()
    ]
    ratios = [f"Ours ÷ {name.split()[0]}" for name in [*methods][1:]]
    report.table("truth, peers", ["Table", *methods, *ratios], rows)


def main() -> None:
    groups = {"main": real_tables.MAIN, "further": real_tables.FURTHER}
    others = {
        "claims": soft_limits.claims,
        "panels": soft_limits.panels,
        "time": lambda _: soft_limits.times(),
        "peers": peers,
    }
    parts = [*groups, *others]
    parser = argparse.ArgumentParser("python -m bench.truth")
    known = f"parts ({', '.join(parts)}) or tables ({', '.join(TABLES)})"
    parser.add_argument("names", nargs="*", default=parts, help=known)
    parser.add_argument("--runs", type=int, default=20, help="of each table")
    parser.add_argument("--questions", action="store_true", help="also score each question")
    parser.add_argument("--write", action="store_true", help="rewrite the tables in the docs")
    options = parser.parse_args()
    names, runs = set(options.names), options.runs
    if unknown := names - {*parts, *TABLES}:
        parser.error(f"{', '.join(sorted(unknown))} is not among the {known}")
    if runs < 1:
        parser.error("--runs must be at least 1")
    if options.write and (names & {*TABLES} or runs != parser.get_default("runs")):
        parser.error("--write takes whole parts, and no --runs, since the docs state both")
    for part, tables in groups.items():
        if chosen := [name for name in tables if names & {part, name}]:
            accuracy(f"truth, {part} tables", chosen, runs, options.questions)
    for part, measure in others.items():
        if part in names:
            measure(runs)


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", g2.UnmatchedValues)
        main()
