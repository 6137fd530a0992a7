"""A Monte Carlo run: simulate, value every payoff on the same paths, and keep the moments."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import closing
from functools import partial

from mcsim.engine.blocks import batch_size, cut, run_blocks, tapering_blocks
from mcsim.engine.estimates import Sample
from mcsim.engine.moments import Moments, add_batch, merge, no_moments
from mcsim.engine.paths import Simulator
from mcsim.engine.payoff import Payoff
from mcsim.engine.rehearsal import Rehearsal
from mcsim.engine.workspace import Workspace

_PILOT_PATHS = 2**15

Run = Callable[[int, Callable[[int], None]], list[Sample]]
"""Takes how many paths, and a function that hears how many are done."""


def prepared(simulator: Simulator, payoffs: Sequence[Payoff], paths: int, threads: int) -> Run:
    """Fit the payoffs for a run of about `paths`, and run any pilots on the first of those."""
    rehearsal = Rehearsal(simulator, batch_size(simulator), threads, paths)
    run = partial(_run, simulator, rehearsal.batch, threads)
    for payoff in payoffs:
        payoff.prepare(rehearsal)
    # What a pilot gets wrong enters the result squared, so it need only grow as the root of the run.
    pilot_paths = min(paths, max(_PILOT_PATHS, 32 * math.isqrt(paths)))
    while learners := [payoff for payoff in payoffs if payoff.needs_pilot]:
        pilots = run(learners, pilot_paths, lambda _: None)
        for payoff, pilot in zip(learners, pilots, strict=True):
            payoff.learn(pilot)
    return partial(run, payoffs)


def _run(
    simulator: Simulator,
    size: int,
    threads: int,
    payoffs: Sequence[Payoff],
    paths: int,
    report: Callable[[int], None],
) -> list[Sample]:
    order, joint = _arranged(payoffs)
    totals = [no_moments(*payoff.quiet.shape) for payoff in joint]
    task = partial(_block_moments, simulator, joint, size)
    with closing(run_blocks(task, tapering_blocks(paths, size), threads)) as results:
        for block, parts in results:
            for total, part in zip(totals, parts, strict=True):
                merge(total, part)
            report(block.stop)

    samples = [each for payoff, total in zip(joint, totals, strict=True) for each in _samples(payoff, total)]
    by_payoff = dict(zip(order, samples, strict=True))
    return [by_payoff[payoff] for payoff in payoffs]


def _arranged(payoffs: Sequence[Payoff]) -> tuple[list[Payoff], list[Payoff]]:
    """The payoffs group by group, and the same with as many neighbours joined as can be."""
    groups: dict[Hashable, dict[type, list[Payoff]]] = {}
    for payoff in payoffs:
        groups.setdefault(payoff.group, {}).setdefault(type(payoff), []).append(payoff)
    order = [payoff for group in groups.values() for alike in group.values() for payoff in alike]

    joint = order[:1]
    for payoff in order[1:]:
        both = joint[-1].joined(payoff) if joint[-1].group == payoff.group else None
        joint[-1:] = [both] if both else [joint[-1], payoff]
    return order, joint


def _block_moments(
    simulator: Simulator, payoffs: Sequence[Payoff], size: int, block: range, workspace: Workspace
) -> list[Moments]:
    totals = [no_moments(*payoff.quiet.shape) for payoff in payoffs]
    scratch = {shape: no_moments(*shape) for shape in {payoff.quiet.shape for payoff in payoffs}}
    for batch in cut(block, size):
        workspace.next_batch()
        paths = simulator.simulate(batch.start, len(batch), workspace)
        for payoff, total in zip(payoffs, totals, strict=True):
            workspace.stop_if_abandoned()
            add_batch(total, scratch[payoff.quiet.shape], payoff.changes(paths, workspace))
    return totals


def _samples(payoff: Payoff, moments: Moments) -> Iterator[Sample]:
    for trade, quiet in enumerate(payoff.quiet):
        yield Sample(
            paths=int(moments.paths[0]),
            mean=quiet + moments.mean[trade],
            scatter=moments.scatter[trade],
            lowest=quiet + moments.lowest[trade],
            highest=quiet + moments.highest[trade],
            quiet=quiet,
            reach=payoff.reach[trade],
        )
