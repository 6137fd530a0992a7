"""A Monte Carlo run: simulate, value every payoff on the same paths, and keep the moments."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import closing
from functools import partial

from mcsim.engine.blocks import BATCHES_A_BLOCK, batch_size, cut, run_blocks
from mcsim.engine.estimates import Sample
from mcsim.engine.moments import Moments, add_batch, merge, no_moments
from mcsim.engine.paths import Simulator
from mcsim.engine.payoff import Payoff
from mcsim.engine.workspace import Workspace

_PILOT_PATHS = 2**15
_PILOT_SHARE = 200


def sample(
    simulator: Simulator, payoffs: Sequence[Payoff], paths: int, threads: int, report: Callable[[int], None]
) -> list[Sample]:
    """Run any pilots on the first of the paths, then all of them. `report` hears how many are done."""
    pilot_paths = min(paths, max(_PILOT_PATHS, paths // _PILOT_SHARE))
    while learners := [payoff for payoff in payoffs if payoff.needs_pilot]:
        pilots = _run(simulator, learners, pilot_paths, threads, lambda _: report(0))
        for payoff, pilot in zip(learners, pilots, strict=True):
            payoff.learn(pilot.mean)
    return _run(simulator, payoffs, paths, threads, report)


def _run(
    simulator: Simulator, payoffs: Sequence[Payoff], paths: int, threads: int, report: Callable[[int], None]
) -> list[Sample]:
    groups: dict[Hashable, list[Payoff]] = {}
    for payoff in payoffs:
        groups.setdefault(payoff.group, []).append(payoff)
    totals = {payoff: no_moments(len(payoff.quiet)) for group in groups.values() for payoff in group}

    size = batch_size(simulator)
    task = partial(_block_moments, simulator, list(totals), size)
    blocks = cut(range(paths), BATCHES_A_BLOCK * size)
    with closing(run_blocks(task, blocks, threads)) as results:
        for block, parts in results:
            for total, part in zip(totals.values(), parts, strict=True):
                merge(total, part)
            report(block.stop)
    return [_summary(payoff, totals[payoff]) for payoff in payoffs]


def _block_moments(
    simulator: Simulator, payoffs: Sequence[Payoff], size: int, block: range, workspace: Workspace
) -> list[Moments]:
    totals = [no_moments(len(payoff.quiet)) for payoff in payoffs]
    scratch = {legs: no_moments(legs) for legs in {len(payoff.quiet) for payoff in payoffs}}
    for batch in cut(block, size):
        workspace.next_batch()
        paths = simulator.simulate(batch.start, len(batch), workspace)
        for payoff, total in zip(payoffs, totals, strict=True):
            workspace.stop_if_abandoned()
            changes = payoff.changes(paths, workspace)
            add_batch(total, scratch[len(changes.legs)], changes.legs, changes.changed)
    return totals


def _summary(payoff: Payoff, moments: Moments) -> Sample:
    return Sample(
        paths=int(moments.paths[0]),
        mean=payoff.quiet + moments.mean,
        scatter=moments.scatter,
        lowest=payoff.quiet + moments.lowest,
        highest=payoff.quiet + moments.highest,
        quiet=payoff.quiet,
        reach=payoff.reach,
    )
