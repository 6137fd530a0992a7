"""The pack's quick tier."""

from dataclasses import replace

from validation.findings import Tier
from validation.pack import run
from validation.report import as_html, as_markdown


def test_the_quick_tier_passes_and_a_failure_would_show():
    pack = run(Tier(full=False))
    assert pack.failures == []
    assert "pack passes" in as_html(pack) and all(group.name in as_markdown(pack) for group in pack.groups)
    assert "pack FAILS" in as_html(replace(pack, limit=0.0))
