import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest

from abm.design import design
from abm.models import dormancy, lottery, textbook
from abm.models.catalogue import BUILT_IN
from scenarios.view import pictures
from scenarios.view.live import Live, controls
from tests.support import ROOT, logistic

CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)


def live_class(model, size):
    experiment = design(model, size=size, until=10, seed=1)
    settings = {key: getattr(experiment, key) for key in ("size", "until", "every", "seed")}
    return type("Live", (Live,), {"declaration": model, "settings": settings})


@pytest.mark.parametrize(
    "model", [*(make() for make in BUILT_IN.values()), logistic()], ids=lambda m: m.name
)
def test_every_model_has_its_sliders_and_both_pictures(model):
    inputs = controls(model, 100, 1)
    assert [entry["label"] for entry in inputs.values()] == ["seed", "size", *model.parameters]
    for entry in list(inputs.values())[1:]:
        assert entry["min"] <= entry["value"] <= entry["max"]
    live = live_class(model, 100)(**{key: entry["value"] for key, entry in inputs.items()})
    live.step()
    assert (live.problem, live.steps) == (None, 1)
    assert pictures.curves(live).axes[0].get_xlim() == (0, 10)
    assert pictures.portrait(live).axes[0].has_data()


@pytest.mark.parametrize(
    ("model", "note"),
    [(textbook("rescue"), ""), (dormancy(switch="intake", traits=True), "there are no equations")],
)
def test_traits_are_drawn_over_time_above_the_ages(model, note):
    live = live_class(model, 20)()
    live.step()
    assert [ax.get_ylabel() for ax in pictures.portrait(live).axes][1] == "age"
    assert pictures.curves(live).axes[0].has_data()
    assert note in " ".join(live.notes)


def test_patches_are_drawn_as_a_map():
    live = live_class(logistic().with_patches(grid=[4, 3], dispersal={"x": 1}), 20)()
    live.step()
    [image] = pictures.portrait(live).axes[0].images
    assert image.get_array().shape == (3, 4)
    assert image.get_array().sum() == live.community.counts["x"]


def test_impossible_controls_are_explained():
    kind = live_class(lottery(), 100)
    assert "seed must be a whole number" in kind(seed="abc").problem
    assert "must be below a1" in kind(p5=12).problem


@contextmanager
def served(*words):
    command = [
        sys.executable,
        "-m",
        "scenarios.cli",
        "view",
        *map(str, words),
        "--port",
        "0",
        "--no-open",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=ROOT) as server:
        try:
            address = re.search(r"http://\S+", server.stdout.readline())[0]
            listening = [
                c.laddr.ip
                for c in psutil.Process(server.pid).net_connections()
                if c.status == "LISTEN"
            ]
            assert listening == ["127.0.0.1"]
            yield address
        finally:
            server.send_signal(signal.SIGKILL)


@contextmanager
def browser_page(address):
    """A page that can reach nothing but the server. Yields it, and what else it asked for."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-quic"])
        page, failed = browser.new_page(viewport={"width": 1500, "height": 1100}), []
        page.set_default_timeout(40_000)
        page.route(
            lambda url: not url.startswith(address),
            lambda route: (failed.append(route.request.url), route.abort()),
        )
        page.on("response", lambda response: response.status < 400 or failed.append(response.url))
        page.goto(address)
        yield page, failed
        browser.close()


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
@pytest.mark.slow
def test_in_a_browser(tmp_path):
    model = tmp_path / "voles.toml"
    model.write_text(
        'until = 50\n[parameters]\nd = 1\n[populations]\n"<b>voles</b>" = 30\n'
        '[[process]]\nevent = "`<b>voles</b>` ->"\nrate = "d * `<b>voles</b>`"\n'
    )
    with served(model, "--seed", 1) as address, browser_page(address) as (page, failed):
        image = page.locator("img.widget-image").first

        def after(action):
            before = image.get_attribute("src")
            action()
            page.wait_for_function(
                "old => document.querySelector('img.widget-image')?.src != old", arg=before
            )
            return image.evaluate(
                "async img => [...new Uint8Array(await (await fetch(img.src)).arrayBuffer())]"
            )

        def press(name):
            return page.get_by_role("button", name=name, exact=True).click

        stepped = after(press("Step"))
        start = after(press("Reset"))
        assert stepped != start
        assert after(press("Step")) == stepped  # the same seed gives the same run
        page.locator(".v-slider").last.click(position={"x": 150, "y": 10})
        assert after(press("Reset")) != start
        press("▶")()
        page.get_by_text(re.compile(r"Extinct: <b>voles</b> at t=\d")).wait_for()
        assert not failed
