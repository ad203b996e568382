"""Simulated earthquakes: the troubles of real networks, a layered crust, and events that repeat."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator

from . import checks
from .baselines import sta_lta
from .cases import Case, Job
from .files import START, sensor_names, write_rows, write_sensors
from .places import Map, Places
from .sites import band_noise, compass, delayed

if TYPE_CHECKING:
    from obspy import Stream

P_SPEED, S_SPEED = 5800.0, 3350.0
NOISE_COUNTS = 20
LAYER_HEADINGS = ["depth (km)", "vp (km/s)", "vs (km/s)"]
# How strongly a kind of wave shows on a vertical channel, and on a horizontal one.
P_SHARES, S_SHARES, SURFACE_SHARES = (1.0, 0.35), (0.8, 2.0), (1.5, 1.5)


@dataclass(frozen=True)
class Wave:
    """Its `arrivals` and `sizes` at each station. Its `band` and `decay` are in cycles a sample, and in samples.

    Waves with the same `family` have the same waveform on a channel.
    """

    arrivals: np.ndarray
    sizes: np.ndarray
    shares: tuple[float, float]
    band: tuple[float, float]
    decay: float
    family: int | None = None

    def shape(self, rng: Generator) -> np.ndarray:
        """A sharp start, and a coda that falls fast and then slowly."""
        since = np.arange(round(25 * self.decay))
        envelope = (
            np.tanh(2 * self.band[1] * since)
            / (1 + since / self.decay) ** 1.5
            * np.linspace(1, 0, len(since))
        )
        return envelope * band_noise(rng, len(since), self.band, 1)


@dataclass(frozen=True)
class Network:
    """Stations (N, 3), and earthquakes at `places` (E, 3) and `times`.

    With each metre of depth, the speeds rise by the share `gradient` of those at sea level.
    """

    stations: np.ndarray
    places: np.ndarray
    times: np.ndarray
    seconds: float = 120
    rate: float = 100
    components: str = "ZNE"
    gradient: float = 0.0
    delays: np.ndarray = field(default_factory=lambda: np.zeros(1))

    def travel(self, place: np.ndarray, speed: float) -> np.ndarray:
        metres = np.linalg.norm(self.stations - place, axis=1)
        if not self.gradient:
            return metres / speed
        # Where the speed rises steadily with depth, rays are arcs of circles.
        at_ends = (1 - self.gradient * self.stations[:, 2]) * (1 - self.gradient * place[2])
        return np.arccosh(1 + (self.gradient * metres) ** 2 / (2 * at_ends)) / (self.gradient * speed)

    def waves(self) -> list[Wave]:
        """P and S of each earthquake in turn."""
        waves, width = [], np.linalg.norm(np.ptp(self.stations, axis=0))
        for time, place in zip(self.times, self.places, strict=True):
            metres = np.linalg.norm(self.stations - place, axis=1)
            sizes, band, decay = 150 * width / metres, np.array([0.04, 0.2]), 30
            if metres.min() > 2 * width:
                # Only large ones are heard from afar, and the way has taken their high frequencies.
                sizes, band, decay = np.full_like(metres, 600), band / 2, 100
            p_arrivals, s_arrivals = (
                time + self.delays + self.travel(place, own) for own in (P_SPEED, S_SPEED)
            )
            waves.append(Wave(p_arrivals, sizes, P_SHARES, band, decay))
            waves.append(Wave(s_arrivals, sizes, S_SHARES, 0.7 * band, 1.5 * decay))
        return waves

    def record(self, waves: list[Wave], rng: Generator) -> "Stream":
        import obspy

        stream, frames = obspy.Stream(), round(self.seconds * self.rate)
        for station, name in enumerate(sensor_names(len(self.stations))):
            for component in self.components:
                counts, shapes = NOISE_COUNTS * rng.standard_normal(frames), {}
                for wave in waves:
                    shape = wave.shape(rng)
                    if wave.family is not None:
                        shape = shapes.setdefault(wave.family, shape)
                    first, fraction = divmod(wave.arrivals[station] * self.rate, 1)
                    size = wave.sizes[station] * wave.shares[0 if component == "Z" else 1]
                    part = counts[int(first) : int(first) + len(shape)]
                    part += size * delayed(shape, np.array([fraction]))[0, : len(part)]
                header = {"network": "ZZ", "station": name, "channel": f"HH{component}"}
                header |= {"sampling_rate": self.rate, "starttime": START}
                stream += obspy.Trace(np.rint(counts).astype(np.int32), header)
        return stream

    def truth(self, within: float | np.ndarray = 1000, **rest: Any) -> Places:
        # A wrong depth or speed moves the origin time by seconds, and such an event is misplaced, not another.
        seconds = np.diff(np.sort(self.times)).min() / 3
        return Places(self.places, within, START + self.times, seconds, sensors=self.stations, **rest)


def spaced(count: int, every: float, rng: Generator) -> np.ndarray:
    return every * (0.6 + np.arange(count) + rng.uniform(0, 0.2, count))


def valley(rng: Generator) -> Network:
    """Seven stations in a ring of 20 km and one in its middle, over six earthquakes 4 to 9 km deep."""
    angles = 2 * np.pi * np.arange(7) / 7
    ring = np.vstack([10_000 * np.column_stack([np.sin(angles), np.cos(angles)]), [0, 0]])
    stations = np.column_stack([ring + rng.uniform(-1500, 1500, ring.shape), rng.uniform(0, 400, 8)])
    places = np.column_stack([rng.uniform(-6000, 6000, (6, 2)), rng.uniform(-9000, -4000, 6)])
    return Network(stations, places, spaced(6, 18, rng))


def catalogue(
    folder: Path,
    network: Network,
    rng: Generator,
    truth: Places | None = None,
    waves: list[Wave] | None = None,
    **facts: Any,
) -> list[Job]:
    """With a sensor file in metres and the true speeds, unless the `facts` have others."""
    truth, names = truth or network.truth(), sensor_names(len(network.stations))
    stream = network.record(waves or network.waves(), rng)
    stream.write(str(path := folder / "network.mseed"), "MSEED")
    if "sensors" not in facts:
        facts["sensors"] = write_sensors(folder, names, network.stations)
    if "layers" not in facts:
        facts = {"speed": P_SPEED, "s_speed": S_SPEED} | facts
    # The baseline gets the survey and the speed that the job gets.
    stations, band = dict(zip(names, truth.sensors, strict=True)), (0.03 * network.rate, 0.2 * network.rate)
    baseline = partial(sta_lta, stream, stations, facts.get("speed", P_SPEED), band, network.places)
    return [Job("catalog", [path], facts, truth, baseline)]


def quakes(folder: Path, rng: Generator) -> list[Job]:
    network = valley(rng)
    return catalogue(folder, network, rng, network.truth(checks=[partial(checks.sources, 6)]))


def regional(folder: Path, rng: Generator) -> list[Job]:
    network = valley(rng)
    far = [metres * compass(rng) - [0, 0, 10_000] for metres in (100e3, 130e3, 160e3)]
    places, times = np.vstack([network.places[0], *far, network.places[1]]), np.array([10.0, 25, 60, 95, 165])
    network = replace(network, places=places, times=times + rng.uniform(0, 3, 5), seconds=180)
    # The far ones need only be placed to a fifth of their distance.
    within = np.maximum(1000, np.array([0, 0.2, 0.2, 0.2, 0]) * np.linalg.norm(places, axis=1))
    return catalogue(folder, network, rng, replace(network.truth(within), speed=P_SPEED))


def teleseism(folder: Path, rng: Generator) -> list[Job]:
    both = valley(rng)
    network = replace(both, places=both.places[::2], times=both.times[::2])
    waves, sizes = network.waves(), np.full(len(network.stations), 500)
    for time in both.times[1::2]:
        slowness = compass(rng) / rng.uniform(13_000, 22_000)
        slowness[2] = np.sqrt(P_SPEED**-2 - slowness @ slowness)
        waves.append(Wave(time + network.stations @ slowness, sizes, P_SHARES, (0.008, 0.03), 120))
    return catalogue(folder, network, rng, replace(network.truth(), seconds=both.truth().seconds), waves)


def blast(folder: Path, rng: Generator) -> list[Job]:
    angles, metres = np.radians([20, 140, 230]) + rng.uniform(-0.3, 0.3, 3), rng.uniform(14_000, 21_000, 3)
    stations = np.column_stack([metres * np.sin(angles), metres * np.cos(angles), rng.uniform(0, 60, 3)])
    network = Network(stations, rng.uniform(-150, 150, (4, 3)) * [1, 1, 0], spaced(4, 30, rng), seconds=140)
    direct = network.waves()
    waves = direct[::2] + [replace(wave, sizes=0.3 * wave.sizes) for wave in direct[1::2]]
    for time, place, wave in zip(network.times, network.places, direct[::2], strict=True):
        waves.append(Wave(time + network.travel(place, 2500), wave.sizes, SURFACE_SHARES, (0.01, 0.04), 100))
    # Three stations are too few for the baseline.
    return [
        replace(job, baseline=None) for job in catalogue(folder, network, rng, network.truth(5000), waves)
    ]


def speeds(folder: Path, rng: Generator) -> list[Job]:
    return catalogue(folder, valley(rng), rng, speed=5600, s_speed=3900)


def vertical(folder: Path, rng: Generator) -> list[Job]:
    return catalogue(folder, replace(valley(rng), components="Z"), rng)


def seafloor(folder: Path, rng: Generator) -> list[Job]:
    network, rock = valley(rng), [P_SPEED / 1000, S_SPEED / 1000]
    network.stations[:, 2] = rng.uniform(-3000, -2000, len(network.stations))
    layers = [[0, 1.5, 0], [1.9, 1.5, 0], [1.9, *rock], [30, *rock]]
    return catalogue(folder, network, rng, layers=write_rows(folder / "layers.csv", LAYER_HEADINGS, layers))


def boreholes(folder: Path, rng: Generator) -> list[Job]:
    stations = np.array([(x, 0, z) for x in (-300.0, 300) for z in np.linspace(-1400, -800, 5)])
    places = rng.uniform([-250, 150, -1400], [250, 400, -900], (6, 3))
    places[:, 1] *= rng.choice([-1, 1], 6)
    network = Network(stations, places, spaced(6, 1.8, rng), seconds=12, rate=1000)
    return catalogue(folder, network, rng, network.truth(50, has_mirror=True, checks=[checks.ambiguous]))


def in_degrees(folder: Path, local: Map, stations: np.ndarray) -> Path:
    rows = (
        [name, *row] for name, row in zip(sensor_names(len(stations)), local.degrees(stations), strict=True)
    )
    return write_rows(folder / "sensors.csv", ["name", "latitude", "longitude", "elevation (m)"], rows)


def dateline(folder: Path, rng: Generator) -> list[Job]:
    network, local = valley(rng), Map(-16.8, 180)
    return catalogue(
        folder, network, rng, network.truth(map=local), sensors=in_degrees(folder, local, network.stations)
    )


def typo(folder: Path, rng: Generator) -> list[Job]:
    network, local = valley(rng), Map(46.2, 7.4)
    surveyed, wrong = network.stations.copy(), rng.integers(len(network.stations))
    surveyed[wrong, 0] += 0.04 * local.metres_per_degree(local.latitude)[0]
    named = partial(checks.blamed, len(surveyed), [sensor_names(len(surveyed))[wrong]])
    truth = replace(network.truth(map=local, checks=[named]), sensors=surveyed)
    return catalogue(folder, network, rng, truth, sensors=in_degrees(folder, local, surveyed))


def layered(folder: Path, rng: Generator) -> list[Job]:
    network = replace(valley(rng), gradient=1 / 40_000)
    waves = [replace(wave, arrivals=rng.normal(wave.arrivals, 0.02)) for wave in network.waves()]
    layers = [
        [km, *(speed / 1000 * (1 + 1000 * km * network.gradient) for speed in (P_SPEED, S_SPEED))]
        for km in (-1, 20)
    ]
    path = write_rows(folder / "layers.csv", LAYER_HEADINGS, layers)
    return catalogue(folder, network, rng, waves=waves, layers=path)


def station_delays(folder: Path, rng: Generator) -> list[Job]:
    places = np.vstack([valley(rng).places for _ in range(3)])
    delays = rng.uniform(-0.2, 0.2, 8)
    network = replace(valley(rng), places=places, times=spaced(18, 12, rng), seconds=230, delays=delays)
    truth = network.truth(checks=[partial(checks.corrections, "P correction", delays)])
    return catalogue(folder, network, rng, truth, calibrate=True)


def repeaters(folder: Path, rng: Generator) -> list[Job]:
    """Every patch has the same waveforms, so only the arrivals' times tell them apart."""
    count, patches = (
        24,
        rng.uniform([-500, -500, -1800], [500, 500, -1200]) + np.outer([0, 45, 90], compass(rng)),
    )
    places = patches[rng.permutation(count) % len(patches)] + rng.normal(0, 1.5, (count, 3))
    network = Network(valley(rng).stations / 7, places, spaced(count, 2, rng), seconds=52, rate=400)
    sizes = np.repeat(10 ** rng.uniform(-1, 0.3, count), 2)
    waves = [
        replace(wave, sizes=size * wave.sizes, decay=wave.decay / 3, family=number % 2)
        for number, (wave, size) in enumerate(zip(network.waves(), sizes, strict=True))
    ]
    own = [
        partial(checks.sources, 3),
        checks.within_families,
        partial(checks.magnitudes, np.log10(sizes[::2])),
    ]
    return catalogue(folder, network, rng, network.truth(100, checks=own), waves)


CASES = [
    Case("quakes", "six under eight stations that span 20 km", quakes, quick=True),
    Case(
        "regional", "two of those, and three from 100 to 160 km; for these, a fifth of the distance", regional
    ),
    Case("teleseism", "three, between steep P waves from across the globe", teleseism),
    Case("blast", "four shots in a quarry, with surface waves, at three stations; 5 km", blast, quick=True),
    Case("speeds", "the job is told a P speed 3% too low, and an S speed 16% too high", speeds, quick=True),
    Case("vertical", "no horizontal channels", vertical),
    Case("seafloor", "the layers begin with water, which has no S speed", seafloor),
    Case("boreholes", "two wells of five geophones; 50 m from the place or its mirror image", boreholes),
    Case("dateline", "stations on both sides of longitude 180", dateline),
    Case("typo", "one longitude is 0.04 degrees off", typo, quick=True),
    Case("layered", "speeds rise with depth, and each path is off by 20 ms", layered),
    Case("station-delays", "stations up to 0.2 s late, with `--calibrate`", station_delays, seeds=2),
    Case("repeaters", "24 from three patches 45 m apart, some faint; 100 m", repeaters),
]
