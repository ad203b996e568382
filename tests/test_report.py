"""The report in a real browser. It needs Chromium and its driver, which `make test-slow` installs on Debian."""

import shutil
from dataclasses import replace

import chorus
import numpy as np
import pytest
from archives import SPEED, onsets
from browsing import chromium, many_events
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
    with chromium(*request.param) as driver:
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

    sensors = -2 if hasattr(answer, "tau") else -3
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


@pytest.fixture(scope="module")
def long_report(tmp_path_factory):
    found = many_events(10_000)
    return figures.draw_run(found.save(tmp_path_factory.mktemp("long"))), found.events


def test_ten_thousand_events_sort_and_filter_with_one_page_in_the_document(browser, long_report):
    from selenium.webdriver.support.select import Select

    path, events = long_report
    browser.get(path.as_uri())

    def numbers():
        cells = (
            "return [...document.querySelectorAll('#events tbody tr')].map(row => +row.cells[0].textContent)"
        )
        return browser.execute_script(cells)

    def on_timeline():
        return browser.execute_script("return document.getElementById('timeline').data[0].x.length")

    assert numbers() == list(range(1, 21)) and on_timeline() == len(events)
    for _ in range(2):
        browser.find_element("xpath", "//table[@id='events']//button[.='score']").click()
    events = events[np.argsort(-events.score)]
    assert numbers() == events.event[:20].tolist()
    browser.find_element("id", "later").click()
    assert numbers() == events.event[20:40].tolist()

    Select(browser.find_element("id", "doubt")).select_by_visible_text("not doubtful")
    browser.find_element("id", "of-source").send_keys("2")
    browser.find_element("id", "least-score").send_keys("990")
    kept = events[~events.doubtful & (events.source == 2) & (events.score >= 990)]
    assert (
        numbers() == kept.event[:20].tolist()
        and f"of {len(kept)} that" in browser.find_element("id", "shown").text
    )
    wait(browser, lambda: on_timeline() == len(kept))

    browser.find_elements("css selector", "#events tbody td:first-child")[3].click()
    assert layout(browser, "map", "shapes[0].xanchor") == pytest.approx(kept.x[3])
    assert int(point_at(browser, "timeline", 0, 0)[0].split()[1]) in kept.event

    browser.find_element("id", "find").send_keys("Elevation limit")
    assert numbers() == []
    Select(browser.find_element("id", "doubt")).select_by_visible_text("all events")
    assert numbers() == events.event[events.doubtful & (events.source == 2) & (events.score >= 990)].tolist()
    assert browser.execute_script("return document.documentElement.scrollWidth <= window.innerWidth")
    # With no graphics card, the browser itself remarks on its WebGL.
    assert [each for each in browser.get_log("browser") if each["source"] != "rendering"] == []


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
