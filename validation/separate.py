"""The figures in reference.csv, which come from a pricer that shares no code with mcsim."""

import csv
from collections.abc import Iterator
from pathlib import Path

from validation.cases import CASES
from validation.findings import Finding, Group, Printed, Tier, by_both_methods

_GROUP = Group("A separate pricer", "that pricer's own precision, as in validation/reference.csv")


def findings(tier: Tier) -> Iterator[Finding]:
    table = list(csv.DictReader(Path(__file__).with_name("reference.csv").read_text().splitlines()))
    for name, scenario in CASES.items():
        trades = {trade.id: trade for trade in scenario.trades}
        rows = [
            Printed(trades[row["trade"]], row["measure"], float(row["value"]), float(row["tolerance"]))
            for row in table
            if row["case"] == name
        ]
        yield from by_both_methods(_GROUP, name, scenario, rows, tier.paths(scenario.simulation.paths))
