"""Serves the page on this machine only, from files that are installed, and reports to nobody."""

import os
import socket
import warnings
import webbrowser
from typing import Any

from abm import Declaration, InputError
from abm.errors import optional
from abm.inner import design
from abm.inner.basics import whole_number
from scenarios.view.live import Live

_HOST = "127.0.0.1"
_USUAL_PORT = 8765


def serve(model: Declaration, port: int | None, browse: bool, **settings: Any) -> None:
    os.environ.update(
        SOLARA_APP="scenarios.view.page",
        SOLARA_MODE="production",
        SOLARA_ASSETS_PROXY="true",
        SOLARA_TELEMETRY_MIXPANEL_ENABLE="false",
        SOLARA_THEME_SHOW_BANNER="false",
    )
    warnings.filterwarnings("ignore", module="solara")  # its remarks on Mesa's own components
    optional("solara", "view")
    uvicorn = optional("uvicorn", "view")
    experiment = design(model, engine="agents", **settings)
    Live.declaration = model
    Live.settings = {key: getattr(experiment, key) for key in ("size", "until", "every", "seed")}
    Live()  # so that a model which cannot run is refused here
    with _listening(port) as listener:
        address = f"http://{_HOST}:{listener.getsockname()[1]}"
        config = uvicorn.Config("solara.server.starlette:app", log_level="error")
        config.load()
        print(f"{model.name} is at {address} (Ctrl-C stops it)", flush=True)
        if browse:
            webbrowser.open(address)
        uvicorn.Server(config).run([listener])


def _listening(port: int | None) -> socket.socket:
    try:
        return socket.create_server(
            (_HOST, _USUAL_PORT if port is None else whole_number("port", port, maximum=65535))
        )
    except OSError as error:
        if port is not None:
            raise InputError(
                f"cannot listen on port {port}: {os.strerror(error.errno or 0)}"
            ) from None
        return socket.create_server((_HOST, 0))
