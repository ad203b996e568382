"""A browser with no network, and a catalogue that is large enough to try it."""

import shutil
from dataclasses import replace

import numpy as np
from archives import SPEED, onsets

from shiftnmfk_mpi import catalog
from shiftnmfk_mpi.support.columns import with_columns


def chromium(width, height):
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    for flag in (
        "--headless=new",
        "--no-sandbox",
        "--autoplay-policy=no-user-gesture-required",
        "--disable-dev-shm-usage",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    driver = webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))
    metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    return driver


def many_events(count):
    """Two events that repeat every 9 s, each time with other scores and places. Every seventh is doubtful."""
    found, rng = catalog(onsets([(3.0, 0), (6.0, 1)], 9), speed=SPEED), np.random.default_rng(0)
    events, arrivals = (
        np.tile(table, count // 2).view(np.recarray) for table in (found.events, found.arrivals)
    )
    for table in (events, arrivals):
        repeat = np.arange(len(table)) // (len(table) // (count // 2))
        table.event += 2 * repeat
        table.time += 9 * repeat
    events.score = rng.permutation(count) / 10
    events.x, events.y = rng.normal([events.x, events.y], 3)
    events.doubtful = events.event % 7 == 0
    events = with_columns(events, doubts=np.where(events.doubtful, "pressed", "")).view(np.recarray)
    return replace(found, events=events, arrivals=arrivals, duration=4.5 * count)
