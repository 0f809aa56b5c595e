"""The peers' answers to a real table's questions, with ρ split evenly over the questions.

Their error bars describe the noise alone and make no claim on the raw rows, so none is kept.
"""

import math
import tempfile
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path

import duckdb

from bench import peers
from bench.peers import with_pipeline_dp
from bench.peers.plain_clipping import SIGMA
from bench.peers.tuning import Input
from bench.real_tables import Answer, Table

RHO = 1 / (2 * SIGMA**2)  # by the Gaussian's exact curve, which allows more than zCDP's conversion


def answers(table: Table, runs: int) -> dict[str, list[list[Answer]]]:
    """By the peer's name and version, then by run and question."""
    inputs = {question: Input(table, question) for question in table.questions}

    def keyed(run: Iterable[list[float]]) -> list[Answer]:
        return [
            {key: (value, None, None) for key, value in zip(given.keys, values, strict=True)}
            for given, values in zip(inputs.values(), run, strict=True)
        ]

    sigma, questions = math.sqrt(len(inputs) / (2 * RHO)), []
    with tempfile.TemporaryDirectory() as folder:
        for i, given in enumerate(inputs.values()):
            duckdb.from_df(given.rows).to_parquet(path := str(Path(folder) / f"{i}.parquet"))
            shape = {"groups": len(given.keys), "is_average": given.is_average}
            questions.append({"rows": path, "limits": given.best_limits(sigma), **shape})
        opendp = peers.run("opendp", {"questions": questions, "rho": RHO, "runs": runs})
    found = {
        f"PipelineDP {version('pipeline-dp')}": with_pipeline_dp.values(table, inputs, RHO, runs),
        f"OpenDP {opendp['version']}": zip(*opendp["values"], strict=True),
    }
    return {name: [keyed(run) for run in own] for name, own in found.items()}
