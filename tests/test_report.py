"""The report in a real browser. It needs Chromium and its driver, which `make test-slow` installs on Debian."""

import shutil
from dataclasses import replace

import chorus
import numpy as np
import pytest
from archives import SPEED, onsets
from planted import quick, scene

from shiftnmfk_mpi import catalog, figures
from shiftnmfk_mpi.reading import records_from
from shiftnmfk_mpi.settings import ReadSettings

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("chromedriver"), reason="needs chromedriver"),
]
NAMES = (
    "</script><script>document.title='taken'</script>",
    "<b>bold</b> &amp; %{x}",
    "\u5730\u9707\u8a08 \u0645\u062d\u0637\u0629",
    "the microphone under the third oak from the gate on the northern path",
    *"efghi",
)


@pytest.fixture(scope="module", params=[(1280, 900), (375, 740)], ids=["desktop", "phone"])
def browser(request):
    from selenium import webdriver

    options, (width, height) = webdriver.ChromeOptions(), request.param
    for flag in (
        "--headless=new",
        "--no-sandbox",
        "--autoplay-policy=no-user-gesture-required",
        "--disable-dev-shm-usage",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        yield driver


@pytest.fixture(scope="session", params=["run", "catalog"])
def report(request, tmp_path_factory):
    if request.param == "run":
        truth = scene(sources=2, sensors=9)
        records = records_from(truth.V, truth.sensors, ReadSettings(rate=100, sensor_unit="km"))
        answer = quick(replace(records, names=NAMES), sources=2)
    else:
        answer = catalog(replace(onsets([(3.0, 0), (6.0, 1), (9.0, 0)], 12), names=NAMES), speed=SPEED)
    return figures.draw_run(answer.save(tmp_path_factory.mktemp(request.param))), answer


def point_at(browser, plot, trace, index):
    """Move the mouse to a mark, and return the line that then shows."""
    x, y = browser.execute_script(
        "const [plot, trace, index] = arguments;"
        "const mark = [...document.querySelectorAll(`#${plot} .scatterlayer .trace`)].at(trace)"
        "  .querySelectorAll('.point')[index];"
        "document.getElementById(plot).scrollIntoView({block: 'center'});"
        "const box = mark.getBoundingClientRect(); return [box.x + box.width / 2, box.y + box.height / 2]",
        plot, trace, index,
    )  # fmt: skip
    before = browser.find_element("id", "readout").text
    browser.execute_cdp_cmd("Input.dispatchMouseEvent", {"type": "mouseMoved", "x": x, "y": y})
    wait(browser, lambda: browser.find_element("id", "readout").text != before)
    return browser.find_element("id", "readout").text, (x, y)


def wait(browser, condition):
    from selenium.webdriver.support.wait import WebDriverWait

    WebDriverWait(browser, 30, 0.05).until(lambda _: condition())


def layout(browser, plot, path):
    return browser.execute_script(f"return document.getElementById('{plot}').layout.{path}")


def test_the_map_zooms_and_tells_of_what_is_pointed_at(browser, report):
    path, answer = report
    browser.get(path.as_uri())
    assert browser.execute_script("return document.documentElement.scrollWidth <= window.innerWidth")

    said, _ = point_at(browser, "timeline", 0, 0)
    assert f"event 1 of source {answer.events.source[0]}" in said
    assert layout(browser, "map", "shapes[0].xanchor") == pytest.approx(answer.events.x[0])

    sensors = -3 if hasattr(answer, "arrivals") else -2
    for n in range(4):
        assert NAMES[n] in point_at(browser, "map", sensors, n)[0]
        wait(browser, lambda n=n: NAMES[n] in browser.find_element("css selector", "#map .hoverlayer").text)

    said, (x, y) = point_at(browser, "map", -1, 1)
    assert "source 2" in said and "\u00b1" in said and layout(browser, "timeline", "shapes[0].y0") == 1.5

    width = np.ptp(layout(browser, "map", "xaxis.range"))
    wheel = {"type": "mouseWheel", "x": x, "y": y, "deltaX": 0, "deltaY": -300}
    browser.execute_cdp_cmd("Input.dispatchMouseEvent", wheel)
    wait(browser, lambda: np.ptp(layout(browser, "map", "xaxis.range")) < 0.95 * width)

    assert browser.title.startswith("ShiftNMFk") and not browser.find_elements("tag name", "b")
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []


def test_each_main_source_has_a_spectrogram_and_a_clip_that_plays_offline(browser, tmp_path):
    recordings, sensors = chorus.record(tmp_path, chorus.duet().sum(axis=0) + chorus.noise())
    browser.get(
        figures.draw_run(catalog(recordings, sensors, **chorus.FLAGS).save(tmp_path / "job")).as_uri()
    )
    assert browser.find_element("css selector", "img[alt*='sound like']").get_property("naturalWidth") > 500
    players = browser.find_elements("tag name", "audio")
    assert len(players) == 2
    for player in players:
        browser.execute_script("arguments[0].muted = true; arguments[0].play()", player)
        wait(browser, lambda player=player: player.get_property("currentTime") > 0.1)
        assert 0.5 < player.get_property("duration") < 4 and player.get_property("error") is None
    assert browser.execute_script("return document.documentElement.scrollWidth <= window.innerWidth")
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []
