"""The look that all figures share. Nothing here changes Matplotlib's global settings."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any

from abm import Declaration
from abm.inner import census_interval
from abm.inner.basics import ArgumentError, Floats, in_ipython

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ("#009E73", "#0072B2", "#D55E00", "#CC79A7", "#E69F00", "#56B4E9", "#666666", "#B8A600")
MOST_PANELS = 9
_JAPANESE_FONTS = ("Noto Sans CJK JP", "Hiragino Sans", "Yu Gothic", "IPAexGothic", "IPAGothic")


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def by_census(model: Declaration, times: Floats) -> dict[str, Any]:
    """For a model that only jumps: a point at each census, joined by a thin line to guide the eye."""
    year = census_interval(model)
    if year is None or len(times) > 1.5 * times[-1] / year + 2:
        return {}
    return {"marker": "o", "markersize": 3.5 if len(times) < 120 else 1.8, "linewidth": 0.5}


def plain(text: str) -> str:
    """A user's name, safe to show: Matplotlib reads $x$ as mathematics and hides _x in legends."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


@cache
def _settings() -> dict[Any, Any]:
    from cycler import cycler
    from matplotlib.font_manager import fontManager

    installed = {font.name for font in fontManager.ttflist}
    return {
        "axes.prop_cycle": cycler(color=COLOURS),
        "axes.spines.right": False,
        "axes.spines.top": False,
        "axes.titlelocation": "left",
        "axes.titlesize": 10,
        "figure.constrained_layout.use": True,
        "font.family": ["DejaVu Sans", *(name for name in _JAPANESE_FONTS if name in installed)],
        "font.size": 9.5,
        "legend.fontsize": 9,
        "legend.frameon": False,
        "lines.linewidth": 1.5,
        "pdf.fonttype": 42,
        "savefig.dpi": 160,
    }


@contextmanager
def figure_style() -> Iterator[None]:
    """Draw figures of your own in mesocosm's style: `with figure_style(): ...`."""
    import matplotlib

    if in_ipython():
        import matplotlib.pyplot as plt

        # This loads the backend, which turns on the settings that make a notebook show figures.
        # Were it first loaded inside the context, they would be turned off again at its end.
        plt.draw_if_interactive()
    with matplotlib.rc_context(_settings()):
        yield


@contextmanager
def drawing(ax: Axes | None, size: tuple[float, float] = (6.4, 3.8)) -> Iterator[Axes]:
    """`ax`, or the axes of a new figure, with the style in force."""
    check_axes(ax)
    with figure_style():
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots(figsize=size)[1]
        yield ax
        plain_log_ticks(ax)


def check_axes(ax: object) -> None:
    from matplotlib.axes import Axes

    if ax is not None and not isinstance(ax, Axes):
        raise ArgumentError(
            f"plot draws on one Matplotlib axes, as from plt.subplots(), not on {ax!r:.60}. "
            "To save a figure, use plot().figure.savefig(...)."
        )


def plain_log_ticks(ax: Axes) -> None:
    """On a short logarithmic axis, 20 and 50 read better than crowded powers of ten."""
    from matplotlib import ticker

    for axis in (ax.xaxis, ax.yaxis):
        low, high = sorted(axis.get_view_interval())
        if axis.get_scale() == "log" and low > 1e-4 and high < min(1e5, 400 * low):
            axis.set_major_locator(
                ticker.LogLocator(subs=(1, 2, 5) if high > 5 * low else (1, 1.5, 2, 3, 5, 7))
            )
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
            axis.set_minor_formatter(ticker.NullFormatter())


def panels(count: int, columns: int | None = None, **shared: Any) -> tuple[Figure, list[Axes]]:
    """A new figure with `count` panels, row by row, sized to be legible at page width."""
    import matplotlib.pyplot as plt

    columns = columns or (1 if count <= 3 else 2 if count <= 6 else 3)
    rows = math.ceil(count / columns)
    size = (6.4 if columns == 1 else 9.0, 1.0 + (2.8 if rows == 1 else 2.0) * rows)
    with figure_style():
        figure, grid = plt.subplots(rows, columns, figsize=size, squeeze=False, **shared)
    for spare in range(count, rows * columns):
        grid.flat[spare].remove()
        grid.flat[spare - columns].tick_params(labelbottom=True)
    return figure, list(grid.flat[:count])


def label_bottom(axes: list[Axes], label: str) -> None:
    """Label the x axis of each panel that has none below it."""
    columns = axes[0].get_gridspec().ncols  # type: ignore[union-attr]
    for ax in axes[-columns:]:
        ax.set_xlabel(label)


def _legend_entries(axes: list[Axes]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for ax in axes:
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    return entries


def legend_below(figure: Figure, columns: int = 4) -> None:
    """One legend for the whole figure, under its panels, with each label once."""
    entries = _legend_entries(figure.axes)
    for ax in figure.axes:
        if (legend := ax.get_legend()) is not None:
            legend.remove()
    with figure_style():
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)


def legend_beside(ax: Axes) -> None:
    """A legend that cannot cover the data, with each label once."""
    if 0 < len(entries := _legend_entries([ax])) <= 16:
        ax.legend(entries.values(), entries, loc="upper left", bbox_to_anchor=(1.01, 1))


def pyramid(ax: Axes, amounts: Any, labels: list[str]) -> None:
    """Centred bars from the bottom up, each with its amount beside it."""
    colours = [colour(index) for index in range(len(labels))]
    bars = ax.barh(
        labels, amounts, left=[-amount / 2 for amount in amounts], color=colours, height=0.9
    )
    ax.bar_label(bars, [f"{amount:.3g}" for amount in amounts], padding=3)
    widest = max(*amounts, 1e-9)
    ax.set(xticks=[], xlim=(-0.56 * widest, 0.68 * widest))
    ax.spines["bottom"].set_visible(False)


def radians_axis(ax: Axes) -> None:
    """A y axis of one whole turn."""
    ax.set_yticks([math.pi * k / 2 for k in range(5)], ["0", "π/2", "π", "3π/2", "2π"])
    ax.set_ylim(0, 2 * math.pi)
