"""Stresses and sensitivities as tables."""

from collections.abc import Iterator, Mapping, Sequence

from mcsim.analysis.stress.result import Effect, Sensitivities, StressResult
from mcsim.display.blocks import Block, Table, legend, method_of, with_errors

_ACROSS, _MOST_TRADES = 3, 12


def grids_of(result: StressResult, axes: int) -> dict[str, list[Effect]]:
    groups: dict[str, list[Effect]] = {}
    for effect in result.values():
        if effect.of and len(effect.at) == axes:
            groups.setdefault(effect.of, []).append(effect)
    return groups


def axes_of(points: Sequence[Effect]) -> dict[str, list[str]]:
    return {axis: list(dict.fromkeys(point.at[axis] for point in points)) for axis in points[0].at}


def stress_blocks(result: StressResult) -> Iterator[Block]:
    small = isinstance(result, Sensitivities)
    paths = result.scenario.simulation.paths if result.method == "monte-carlo" else None
    yield (
        f"{method_of(result.scenario, result.method, paths)}\nChanges in "
        f"PV{', all on the same paths' * bool(paths)}."
    )
    effects = {name: effect for name, effect in result.items() if len(effect.at) < 2}
    heading, rows = "Sensitivity" if small else "Stress", {"(base PV)": result.base} | effects
    columns = {heading: list(rows), "Book": with_errors("pv", [effect.book for effect in rows.values()])}
    for column, key in ("Origin", "origin"), ("What", "title"):
        if any(cells := [getattr(effect, key) or "" for effect in rows.values()]):
            columns[column] = cells
    yield Table(columns, (heading, "Origin", "What"))
    yield from _by_trade(heading, rows)
    for name, points in grids_of(result, 2).items():
        (down, downs), (across, acrosses) = axes_of(points).items()
        yield f"Grid {name}: the book's change, with {down} down and {across} across."
        grid = {
            f"{value} ": with_errors("pv", [p.book for p in points if p.at[across] == value])
            for value in acrosses
        }
        yield Table({down: downs, **grid}, (down,))
    if notes := [(name, note) for name, effect in effects.items() for note in _notes(effect)]:
        yield Table(
            {heading: [name for name, _ in notes], "Note": [note for _, note in notes]}, (heading, "Note")
        )
    yield from legend(
        [figure for effect in result.values() for figure in (effect.book, *effect.trades.values())]
    )


def _by_trade(heading: str, rows: Mapping[str, Effect]) -> Iterator[Block]:
    trades = list(rows["(base PV)"].trades)
    if len(trades) > _MOST_TRADES:
        sizes = {
            name: max(abs(effect.trades[name].value) for effect in [*rows.values()][1:] or rows.values())
            for name in trades
        }
        yield f"The {_MOST_TRADES} trades that move most follow. --csv or --json lists all {len(trades):,}."
        trades = sorted(trades, key=lambda name: -sizes[name])[:_MOST_TRADES]
    for first in range(0, len(trades) * (len(trades) > 1), _ACROSS):
        # The space keeps a trade's id apart from the first heading, whatever it is.
        columns = {
            f" {name}": with_errors("pv", [e.trades[name] for e in rows.values()])
            for name in trades[first : first + _ACROSS]
        }
        yield Table({heading: list(rows), **columns}, (heading,))


def _notes(effect: Effect) -> Iterator[str]:
    yield from effect.notes[:6]
    if len(effect.notes) > 6:
        yield f"--json lists {len(effect.notes) - 6:,} more"
    if paid := sum(effect.realised.values()):
        yield f"{paid:,.{2 if abs(paid) > 100 else 6}f} of the book's change is paid on those defaults"
