"""Numbers and tables as text, for the summaries that results print."""

from collections.abc import Iterable, Sequence

from rich.cells import cell_len


def listing(names: Sequence[str], conjunction: str = "and", most: int = 6) -> str:
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    return (
        f"{', '.join(names[:-1])} {conjunction} {names[-1]}" if len(names) > 1 else "".join(names)
    )


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}" if count else f"no {thing}s"


def percent(share: float) -> str:
    """A share as a percentage that is never rounded to 0% or 100% unless it is."""
    if share in (0, 1) or 0.095 <= share <= 0.995:
        return f"{share:.0%}"
    if 0.995 < share < 1:
        return f"{min(share, 0.999):.1%}"
    return f"{100 * share:.2g}%" if share < 1 else f"{share:,.0%}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Aligned columns. Floats get six significant digits."""
    cells = [
        [f"{x:.6g}" if isinstance(x, float) else str(x) for x in row] for row in [header, *rows]
    ]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    padded = (
        (cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        for row in cells
    )
    return "\n".join("  " + "  ".join(row).rstrip() for row in padded)
