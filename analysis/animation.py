"""A figure that changes, as an animated GIF."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

from abm import InputError
from abm.inner.basics import as_path, real_number, save


def animate(
    path: str | Path,
    frames_per_second: float,
    draw: Callable[[], Any],
    show: Callable[[Any, int], object],
    count: int,
) -> None:
    """`draw` makes the axes, and `show` puts each of so many frames on them."""
    import matplotlib.pyplot as plt
    from PIL import Image

    path = as_path("path", path)
    if path.suffix.lower() != ".gif":
        raise InputError(f"an animation's name must end in .gif, not {str(path)!r}")
    rate = round(real_number("frames_per_second", frames_per_second, minimum=1))
    ax = draw()
    figure = ax.figure
    figure.canvas.draw()
    figure.set_layout_engine("none")
    frames = []
    for frame in range(count):
        show(ax, frame)
        figure.savefig(
            picture := io.BytesIO(), format="png", dpi=90, bbox_inches=figure.bbox_inches
        )
        frames.append(Image.open(picture).convert("RGB"))
    plt.close(figure)
    film = io.BytesIO()
    frames[0].save(
        film, "GIF", save_all=True, append_images=frames[1:], duration=1000 // rate, loop=0
    )
    save(path, film.getvalue())
