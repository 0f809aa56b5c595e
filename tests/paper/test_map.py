"""The map in docs/paper.md names every result, and only code and tests that exist."""

import re

import pytest

from support import ROOT, real_data

RESULTS = """
thm:main-priv thm:intro-smalln thm:disc-main thm:fact-main thm:fact-vcdim lm:fact-doubling
lem:gaussian lm:priv-to-fact lm:bana-online lm:disc-to-fact lm:fact-main lm:online-ellipsoid
lm:fact-psd lm:online_F_transpose_factorization lm:insertable lm:revocable lm:simple_reduction
thm:fact-lb thm:priv-lb def:hdisc thm:ldisc2hdisc lem:sublineardisc lem:hdisc2opt lem:sampling
lem:sparsification thm:sparseapproxn thm:sparseapprox lem:laplacetails thm:AboveThreshold
thm:dpcomp alg:M alg:Minner lem:Minnerdp lem:Minneracc lem:Mdp lem:Macc lm:packing lm:net_queries
col:upper_bound_queries lm:net_universe
"""
TABLE = (ROOT / "docs/paper.md").read_text().partition("## From theorem")[2].partition("\n## ")[0]
MAP = [
    [re.findall("`(.*?)`", cell) for cell in line.split("|")[1:4]]
    for line in TABLE.splitlines()
    if line.startswith("| `")
]


def test_the_map_has_each_result_once():
    mapped = [label for labels, _, _ in MAP for label in labels if not label.startswith("eq:")]
    assert sorted(mapped) == sorted(RESULTS.split())


def test_those_are_the_papers_labelled_results():
    labels = re.findall(r"\\label{(.*?)}", real_data("../paper.tex").read_text())
    results = [x for x in labels if not x.startswith(("sec", "fig:", "eq:"))]
    assert sorted(results) == sorted(RESULTS.split())
    assert {label for row in MAP for label in row[0]} <= set(labels)


@pytest.mark.parametrize(("labels", "code", "tests"), MAP, ids=[row[0][0] for row in MAP])
def test_its_code_and_tests_exist(labels, code, tests):
    assert code and tests
    for place, folders in [(code, ["cpp", "python/gammatwo"]), (tests, ["tests"])]:
        for path, _, name in (each.partition(": ") for each in place):
            (file,) = [ROOT / x / path for x in folders if (ROOT / x / path).is_file()]
            assert re.search(rf"\b{name}\b", file.read_text())
