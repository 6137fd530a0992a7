"""Plots of what stresses do to the book."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from mcsim.analysis.stress.result import Effect, StressResult
from mcsim.display.plots.canvas import BLUE, GREY, RED, canvas, in_money, name_rows, plain, short
from mcsim.display.stresses import axes_of, grids_of

_MOST_BARS, _MOST_GRIDS = 40, 12


def stress_plots(result: StressResult) -> Iterator[tuple[str, Figure]]:
    hedges = ("index_hedge", "hedge_ratio") if result._COMMAND == "sensitivities" else ()
    if plain_ones := {name: each for name, each in result.items() if len(each.at) < 2 and name not in hedges}:
        yield "changes", _bars(plain_ones)
    for name, points in [*grids_of(result, 2).items()][:_MOST_GRIDS]:
        yield f"grid {name}", _heat_map(name, points)


def _bars(effects: Mapping[str, Effect]) -> Figure:
    names = sorted(effects, key=lambda name: -abs(effects[name].book.value))[:_MOST_BARS]
    names.sort(key=lambda name: effects[name].book.value)
    values, errors = np.array(
        [[effects[name].book.value, 1.96 * effects[name].book.stderr] for name in names]
    ).T
    title = "The book's change in PV" + f": the {len(names)} largest" * (len(names) < len(effects))
    figure, axes = canvas(title, "Change" + ", with 95% intervals" * bool(errors.any()), rows=len(names))
    bars = axes.barh(
        range(len(names)),
        values,
        0.65,
        xerr=errors if errors.any() else None,
        color=np.where(values < 0, RED, BLUE),
    )
    axes.bar_label(bars, [short(value) for value in values], padding=4, fontsize=8)
    axes.axvline(0, color=GREY, lw=0.8)
    axes.use_sticky_edges = False
    axes.margins(x=0.14)
    name_rows(axes, names)
    in_money(axes.xaxis)
    return figure


def _heat_map(name: str, points: Sequence[Effect]) -> Figure:
    (down, downs), (across, acrosses) = axes_of(points).items()
    values = np.reshape([point.book.value for point in points], (len(downs), -1))
    figure, axes = canvas(f"The book's change in PV under {plain(name)}", plain(across), plain(down))
    most = np.abs(values).max() or 1.0
    cells = axes.pcolormesh(
        range(len(acrosses)), range(len(downs)), values, cmap="RdBu", vmin=-most, vmax=most
    )
    in_money(figure.colorbar(cells).ax.yaxis)
    for (row, column), value in np.ndenumerate(values) if max(values.shape) <= 12 else ():
        axes.text(
            column,
            row,
            short(value),
            ha="center",
            va="center",
            fontsize=8,
            color="w" if abs(value) > 0.6 * most else "k",
        )
    for axis, labels in (axes.xaxis, acrosses), (axes.yaxis, downs):
        step = len(labels) // 13 + 1
        axis.set_ticks(range(0, len(labels), step), [plain(label, 12) for label in labels[::step]])
    axes.invert_yaxis()
    axes.grid(False)
    return figure
