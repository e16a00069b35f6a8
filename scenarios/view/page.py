"""The page that Solara serves."""

import threading
from collections.abc import Callable
from typing import Any

import solara
from matplotlib.figure import Figure
from mesa.visualization import SolaraViz
from mesa.visualization.utils import update_counter

from scenarios.view import pictures
from scenarios.view.live import Live, controls

# Matplotlib's settings are global, and each browser tab draws in its own thread.
_drawing = threading.Lock()


def _show(picture: Callable[[Live], Figure], live: Live) -> None:
    update_counter.get()
    with _drawing:
        solara.FigureMatplotlib(picture(live), format="png", dpi=100)


@solara.component
def Curves(live: Live) -> None:
    update_counter.get()
    with solara.Column():
        _show(pictures.curves, live)
        # As text, since names come from users' files.
        for kind, message in (("error", live.problem), ("warning", live.extinctions())):
            if message:
                solara.v.Alert(type=kind, dense=True, children=[message])
        solara.Text(f"Running {live.community.declaration!r} at size {live.community.size:g}.")
        solara.Text(" ".join(["The seed and the sliders take effect at Reset.", *live.notes]))


@solara.component
def Portrait(live: Live) -> None:
    _show(pictures.portrait, live)


@solara.component
def Page() -> Any:
    model, settings = Live.declaration, Live.settings
    return SolaraViz(
        solara.use_memo(Live, []),
        components=[Curves, Portrait],
        model_params=controls(model, settings["size"], settings["seed"]),
        name=f"mesocosm: {model.name}",
        play_interval=50,
    )
