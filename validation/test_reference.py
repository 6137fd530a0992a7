"""Every figure in reference.csv, by both methods. docs/validation.md gives their sources."""

import csv
from functools import cache
from pathlib import Path

import pytest

import mcsim
from validation.cases import CASES

FIGURES = list(csv.DictReader(Path(__file__).with_name("reference.csv").read_text().splitlines()))


@cache
def priced(case, method):
    return mcsim.price(CASES[case], method=method)


@pytest.mark.parametrize("method", ["analytic", "monte-carlo"])
@pytest.mark.parametrize("row", FIGURES, ids=lambda row: f"{row['case']} {row['trade']} {row['measure']}")
def test_reference_figure(row, method):
    figure, value = priced(row["case"], method)[row["trade"]][row["measure"]], float(row["value"])
    assert abs(figure.value - value) <= float(row["tolerance"]) + 4.5 * figure.stderr
    if abs(value) > 1e-6:  # one option is worth next to nothing
        assert figure.stderr < 0.1 * abs(value) and figure.warning is None
