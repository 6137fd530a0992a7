"""A quick run of the nested comparison. `make nested` is the long one."""

import pytest

from validation.nested.compare import CASES, compare


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_remaining_values_agree_with_nested_simulation(case):
    for each in compare(case, paths=200_000, outer=12_800):
        assert each.agrees, each
        assert each.noise < 0.04 * each.nested
