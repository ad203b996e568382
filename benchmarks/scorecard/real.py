"""The public sets as they are, each with its reference. docs/accuracy.md gives their origins."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import soundfile
from scipy.optimize import linear_sum_assignment
from scipy.signal import butter, find_peaks, sosfiltfilt

from . import checks
from .baselines import SrpPhat, nmf, sta_lta, woody
from .cases import Case, Job
from .files import Row, data_folder, headed_table, numbers, plain_table, read_rows, timestamp, write_rows
from .matrices import Factors, Matrix, correlations, unexplained
from .places import Answers, Map, Places, ranged_errors

if TYPE_CHECKING:
    from obspy import Stream

# A reference that is "good to" some distance is taken to be within it 95% of the time.
GOOD_TO = 1 / 2
# The standard deviation of a value that was rounded to a grid, over the grid's step.
ROUNDED_TO = 12**-0.5
MEADOW_SPEED, MEADOW_BAND = 329, (1500, 5000)
PAPER_SETS = ("inside", "outside", "3x18", "4x24", *(f"similar-H{number}" for number in (16, 23, 29, 36)))


def jobs_of_set(
    jobs: Callable[[Path, Path], list[Job]], data: str, scratch: Path, _: np.random.Generator
) -> list[Job]:
    return jobs(data_folder(data), scratch)


def public(
    name: str, about: str, jobs: Callable[[Path, Path], list[Job]], data: str = "", **rest: Any
) -> Case:
    """`jobs` takes the set's folder, and an empty one."""
    data = data or name
    return Case(
        name,
        about,
        partial(jobs_of_set, jobs, data),
        data=data,
        is_fixed=True,
        **{"seeds": 2} | rest,
    )


def positions(path: Path, *axes: str) -> np.ndarray:
    """A sensor file's coordinates: the named columns, or all but the first."""
    rows = read_rows(path)
    return numbers(rows, *(axes or list(rows[0])[1:]))


def read_audio(paths: Iterable[Path]) -> tuple[np.ndarray, int]:
    """(channels, frames) of files that start together, and their rate."""
    parts, rates = zip(*(soundfile.read(path, always_2d=True) for path in paths), strict=True)
    frames = min(map(len, parts))
    return np.vstack([part[:frames].T for part in parts]), rates[0]


def read_seismograms(paths: Iterable[Path]) -> "Stream":
    import obspy

    return obspy.Stream([trace for path in paths for trace in obspy.read(path)])


def loudest(samples: np.ndarray, rate: float, count: int, apart: float) -> np.ndarray:
    """The seconds of the highest peaks, for a reference that says how many sounds there are but not when."""
    peaks, found = find_peaks(np.abs(samples), height=0, distance=apart * rate)
    return np.sort(peaks[np.argsort(-found["peak_heights"])[:count]]) / rate


def gunshots(folder: Path, scratch: Path) -> list[Job]:
    return [gunshot(folder / row["test"], row) for row in read_rows(folder / "truth.csv")]


def gunshot(folder: Path, test: Row) -> Job:
    sensors, speed, point = folder / "sensors.csv", float(test["speed"]), numbers([test], "x", "y")
    audio = read_audio(next(folder.glob(f"*{row['name']}.wav")) for row in read_rows(sensors))
    srp = SrpPhat(*audio, positions(sensors, "x", "y"), speed, (200, 2000))
    truth = Places(point, within=20, errors=2.5 * GOOD_TO)
    return Job("run", [folder], {"sensors": sensors, "speed": speed}, truth, partial(srp.sources, point))


def birds(folder: Path, scratch: Path) -> list[Job]:
    sensors, speed = folder / "Vignette_Coordinates.csv", 340.3
    listed = read_rows(next(folder.glob("*Localized.csv")))
    species = [[row for row in listed if row["Species"] == code] for code in ("REVI", "CCSP")]
    points = np.array([numbers(rows, "Easting", "Northing").mean(axis=0) for rows in species])

    def baseline() -> Answers:
        audio, xy, found = (
            read_audio(sorted(folder.glob("*.mp3"))),
            positions(sensors, "Easting", "Northing"),
            [],
        )
        for point, rows in zip(points, species, strict=True):
            band, span = numbers(rows, "F_Low", "F_High")[0], numbers(rows, "From", "To")[0]
            found.append(SrpPhat(*audio, xy, speed, band).sources(point[None], [span]).points)
        return Answers(np.vstack(found))

    truth = Places(points, within=3, errors=1 * ROUNDED_TO, is_complete=False)
    return [Job("run", [folder], {"sensors": sensors, "speed": speed}, truth, baseline)]


def meadow_audio(folder: Path) -> tuple[np.ndarray, int]:
    parts = [read_audio(sorted(folder.glob(f"foo_*_{number:03}.wav"))) for number in range(1, 6)]
    return np.hstack([audio for audio, _ in parts]), parts[0][1]


def meadow_animals(folder: Path) -> list[Row]:
    return read_rows(folder / "reference.csv") + read_rows(folder / "reference-more.csv")


def meadow_truth(folder: Path, animals: list[Row]) -> Places:
    """The animals among the microphones are good to 3 m. So are the far ones, but for ranges good to 20 m."""
    points, xy = numbers(animals, "easting", "northing"), positions(folder / "sensors.csv")
    good_to = np.array([20 if row["source"] in "CDE" else 3 for row in animals])
    errors = ranged_errors(points, xy, good_to * GOOD_TO, 3 * GOOD_TO)
    return Places(points, within=good_to, errors=errors, is_complete=False, sensors=xy)


def meadow(folder: Path, scratch: Path) -> list[Job]:
    animals = meadow_animals(folder)
    truth = meadow_truth(folder, animals)
    spans = [tuple(map(float, row["sounds_at_seconds"].split()[0].split("-"))) for row in animals]
    srp = SrpPhat(*meadow_audio(folder), truth.sensors, MEADOW_SPEED, MEADOW_BAND)
    facts = {"sensors": folder / "sensors.csv", "speed": MEADOW_SPEED}
    return [Job("run", [folder], facts, truth, partial(srp.sources, truth.points, spans))]


def fish(folder: Path, scratch: Path) -> list[Job]:
    rows, xyz, speed = read_rows(folder / "reference.csv"), positions(folder / "sensors.csv"), 1484
    start, points = timestamp("2019-09-20T16:38:58"), numbers(rows, *"xyz")
    times = start + numbers(rows, "time")[:, 0]
    truth = Places(
        points,
        within=0.4,
        times=times,
        seconds=0.02,
        errors=0.2 * GOOD_TO,
        is_complete=False,
        sensors=xyz,
        speed=speed,
    )
    srp = SrpPhat(*read_audio(sorted(folder.glob("*.wav"))), xyz, speed, (50, 1000))
    baseline = partial(srp.events, times - 0.01, 0.04, points, start)
    return [Job("catalog", [folder], {"sensors": folder / "sensors.csv", "speed": speed}, truth, baseline)]


def bogoslof(folder: Path, scratch: Path) -> list[Job]:
    sensors, speed = folder / "sensors.csv", 340
    stream = read_seismograms(folder.glob("*.mseed")).sort().detrend()
    rate = stream[0].stats.sampling_rate
    pressure = np.array([trace.data for trace in stream])
    srp = SrpPhat(pressure, rate, positions(sensors), speed, (0.5, 5))
    truth = Places(np.array([[65.0]]), within=5, errors=5 * ROUNDED_TO, unit="degrees")
    return [
        Job(
            "run",
            [folder],
            {"sensors": sensors, "speed": speed},
            truth,
            partial(srp.bearings, 1, srp.whole[1]),
        )
    ]


def room(folder: Path, scratch: Path) -> list[Job]:
    clap, sensors, speed = folder / "clap.wav", folder / "sensors.csv", 345.8
    truth = Places(np.array([[1.991, 4.498, 1.424]]), within=0.1)
    srp = SrpPhat(*read_audio([clap]), positions(sensors), speed, (500, 16_000))
    return [
        Job("run", [clap], {"sensors": sensors, "speed": speed}, truth, partial(srp.sources, truth.points))
    ]


def talkers(folder: Path, scratch: Path) -> list[Job]:
    sensors, speed, bearings, jobs = folder / "sensors.csv", 343, np.array([[270.0], [225], [180]]), []
    for count, name in enumerate(("one.wav", "two.wav", "three.wav"), 1):
        truth = Places(bearings[:count], within=4, unit="degrees")
        srp = SrpPhat(*read_audio([folder / name]), positions(sensors), speed, (300, 7000))
        facts = {"sensors": sensors, "speed": speed}
        jobs.append(Job("run", [folder / name], facts, truth, partial(srp.bearings, count, 0.064)))
    return jobs


def cave(folder: Path, scratch: Path) -> list[Job]:
    """The video gives the loudspeaker's track, and the sweeps are the nine loudest moments of the first channel."""
    recording, sensors, speed, band = folder / "tristar.flac", folder / "sensors.csv", 338, (15_000, 80_000)
    (audio, rate), xyz = read_audio([recording]), positions(sensors)
    sweeps = sosfiltfilt(butter(4, band, "bandpass", fs=rate, output="sos"), audio[0])
    heard, track = (
        loudest(sweeps, rate, 9, apart=0.1),
        numbers(read_rows(folder / "truth.csv"), "time", *"xyz"),
    )
    points = np.column_stack([np.interp(heard, track[:, 0], along) for along in track[:, 1:].T])
    ranges = np.linalg.norm(points - xyz[0], axis=1)
    times = heard - ranges / speed
    # Its ranges are good to 2 m, and its directions to 3 degrees.
    errors = ranged_errors(points, xyz, 2 * GOOD_TO, ranges.mean() * np.radians(3) * GOOD_TO)
    truth = Places(
        points,
        within=2,
        times=times,
        seconds=0.05,
        errors=errors,
        sensors=xyz,
        speed=speed,
        has_mirror=True,
        checks=[checks.directions, partial(checks.sources, 1)],
    )
    baseline = partial(SrpPhat(audio, rate, xyz, speed, band).events, times - 0.02, 0.03, points)
    return [Job("catalog", [recording], {"sensors": sensors, "speed": speed}, truth, baseline)]


def stations_of(path: Path) -> dict[str, np.ndarray]:
    """Each station's latitude, longitude and elevation."""
    if path.suffix == ".xml":
        import obspy

        stations = [station for network in obspy.read_inventory(path) for station in network]
        return {each.code: np.array([each.latitude, each.longitude, each.elevation]) for each in stations}
    rows = read_rows(path)
    degrees = np.nan_to_num(numbers(rows, "latitude", "longitude", "elevation"))
    return {row.get("name") or row["station"]: place for row, place in zip(rows, degrees, strict=True)}


def epicentres(rows: list[Row], within: float, seconds: float, errors: float | np.ndarray) -> Places:
    """A network's list, which lacks the smaller events. Its depths are too rough to score, and are only compared."""
    degrees = numbers(rows, "latitude", "longitude")
    times = np.array([timestamp(row.get("time") or row["utc"]) for row in rows])
    depths = (
        numbers(rows, "depth_km")[:, 0] if "depth_km" in rows[0] else -numbers(rows, "elevation")[:, 0] / 1000
    )
    compared = [partial(checks.depths, depths), partial(checks.magnitudes, numbers(rows, "magnitude")[:, 0])]
    local = Map(*np.median(degrees, axis=0))
    return Places(
        local.metres(degrees), within, times, seconds, errors, is_complete=False, map=local, checks=compared
    )


def earthquakes(
    files: list[Path], facts: dict[str, Any], truth: Places, mean_speed: float, band: tuple[float, float]
) -> Job:
    """The baseline is told the `band`, and takes P waves to have the `mean_speed`."""

    def baseline() -> Answers:
        stations = {
            name: truth.map.metres(place[None])[0] for name, place in stations_of(facts["sensors"]).items()
        }
        at_sea_level = np.column_stack([truth.points, np.zeros(truth.count)])
        found = sta_lta(read_seismograms(files), stations, mean_speed, band, at_sea_level)
        return Answers(found.points[:, :2], found.times)

    return Job("catalog", files, facts, truth, baseline)


def icequakes(folder: Path, scratch: Path) -> list[Job]:
    truth = epicentres(read_rows(folder / "reference.csv"), 400, 0.2, 100 * ROUNDED_TO)
    facts = {"sensors": folder / "sensors.csv", "speed": 3841, "s_speed": 1970}
    return [earthquakes(sorted(folder.glob("*.mseed")), facts, truth, 3841, (20, 124))]


def dike(folder: Path, scratch: Path) -> list[Job]:
    rows = read_rows(folder / "reference.csv")
    truth = epicentres(rows, 2000, 1, numbers(rows, "err_x", "err_y")[:, None] ** 2 * np.eye(2))
    # Their table of layers names no units.
    layers = np.loadtxt(next(folder.glob("layers*.txt")), delimiter=",", skiprows=1)
    path = write_rows(scratch / "layers.csv", ["depth (km)", "vp (km/s)", "vs (km/s)"], layers)
    facts = {"sensors": folder / "sensors.csv", "layers": path}
    return [earthquakes(sorted(folder.glob("*.m")), facts, truth, 5200, (2, 16))]


def dike_calibrated(folder: Path, scratch: Path) -> list[Job]:
    return [
        replace(job, facts=job.facts | {"calibrate": True}, baseline=None) for job in dike(folder, scratch)
    ]


def alpine(folder: Path, scratch: Path) -> list[Job]:
    truth = epicentres(read_rows(folder / "reference.csv"), 5000, 2, 0)
    facts = {"sensors": folder / "sensors.csv", "layers": folder / "layers.csv"}
    return [earthquakes(sorted(folder.glob("2013-*")), facts, truth, 5700, (5, 40))]


def mesetas(folder: Path, scratch: Path) -> list[Job]:
    truth = epicentres(read_rows(folder / "reference.csv"), 30_000, 10, 10_000 * GOOD_TO)
    facts = {"sensors": folder / "stations.xml", "layers": folder / "layers.csv"}
    return [earthquakes(sorted(folder.glob("*.mseed")), facts, truth, 6600, (1, 15))]


def hengill(folder: Path, scratch: Path) -> list[Job]:
    # PyOcto's places lie on a grid of about 200 m.
    truth = epicentres(read_rows(folder / "reference.csv"), 2000, 1, 200 * ROUNDED_TO)
    facts = {"sensors": folder / "stations.csv", "layers": folder / "layers.csv"}
    return [earthquakes(sorted(folder.glob("recordings/*")), facts, truth, 5000, (3, 30))]


def hengill_picks(folder: Path, scratch: Path) -> list[Job]:
    (job,) = hengill(folder, scratch)
    return [Job("catalog", [], job.facts | {"picks": folder / "picks.csv"}, job.truth)]


def kilauea(folder: Path, scratch: Path) -> list[Job]:
    truth = Places(np.zeros((1, 2)), within=1000, errors=1000 * GOOD_TO, map=Map(19.406, -155.282))
    facts = {"sensors": folder / "stations.xml", "layers": folder / "layers.csv"}
    return [Job("catalog", [folder / "tremor.mseed"], facts, truth)]


def nirano(folder: Path, scratch: Path) -> list[Job]:
    """The survey gives two places. The ten blows and the drop are the loudest moments at the middle geophone."""
    files, rows, speed = sorted(folder.glob("recordings/*")), read_rows(folder / "reference.csv"), 150
    traces, times, degrees = read_seismograms(files).select(station="L106").sort().detrend(), [], []
    for trace, place, count in zip(traces, numbers(rows, "latitude", "longitude"), (10, 1), strict=True):
        times += list(
            trace.stats.starttime.timestamp + loudest(trace.data, trace.stats.sampling_rate, count, 1)
        )
        degrees += [place] * count
    local = Map(*degrees[0])
    truth = Places(
        local.metres(np.array(degrees)), 12, np.array(times), seconds=1, is_complete=False, map=local
    )
    return [earthquakes(files, {"sensors": folder / "stations.csv", "speed": speed}, truth, speed, (10, 100))]


def paper(folder: Path, scratch: Path) -> list[Job]:
    jobs = []
    for name in PAPER_SETS:
        W, H, delays = (plain_table(folder / name / f"{factor}true.csv") for factor in "WHT")
        truth = Matrix(len(H), amounts=W, delays=delays, waveforms=H[:, ::-1], within=0.5)
        path = folder / name / "Observation.csv"
        baseline = partial(nmf, plain_table(path)[:, ::-1], len(H))
        jobs.append(Job("run", [path], {"reverse_time": True}, truth, baseline))
    return jobs


def paper_located(folder: Path, scratch: Path) -> list[Job]:
    """The tolerance is a hundredth of the grid's width."""
    return [
        Job(
            "run",
            [own / "Observation.csv"],
            {"sensors": own / "MicPosition.csv", "reverse_time": True},
            Places(plain_table(own / "SourcePosition.csv"), within=0.06, unit="units"),
        )
        for own in (folder / "inside", folder / "outside")
    ]


def wells(folder: Path, scratch: Path) -> list[Job]:
    return [Job("run", [folder / "wells.csv"], {}, Matrix(4, most=6))]


def neurons(folder: Path, scratch: Path) -> list[Job]:
    def span(factors: Factors) -> checks.Figures:
        return {"s between the first and last delay": np.nanmax(np.ptp(factors.tau, axis=0)) / 30}

    return [Job("run", [folder / "neurons.npy"], {}, Matrix(2, most=3, checks=[span]))]


def eeg(folder: Path, scratch: Path) -> list[Job]:
    path, reactions = folder / "eeg.npy", np.loadtxt(folder / "eeg-reaction-ms.csv")

    def follows(factors: Factors) -> checks.Figures:
        return {"r of delays and reaction times": correlations(factors.tau.T, reactions[None]).max()}

    # Sixteen samples are an eighth of a second.
    return [Job("run", [path], {}, Matrix(None, checks=[follows]), partial(woody, np.load(path), 16))]


def pet(folder: Path, scratch: Path) -> list[Job]:
    path = folder / "pet.csv"
    return [Job("run", [path], {}, Matrix(None, checks=[partial(unexplained, *headed_table(path))]))]


def xrd(folder: Path, scratch: Path) -> list[Job]:
    path, (axis, patterns) = folder / "xrd/q.csv", headed_table(folder / "xrd/true_patterns.csv")

    def alike(factors: Factors) -> checks.Figures:
        """The references are at rest, so each component may be stretched by up to 1.5% to meet them."""
        stretched = [
            [np.interp(axis / by, axis, own) for own in factors.H] for by in np.linspace(0.985, 1.015, 121)
        ]
        best = np.max([correlations(np.array(each), patterns) for each in stretched], axis=0)
        return {"r with the reference patterns": best[linear_sum_assignment(best, maximize=True)].sum() / 2}

    return [Job("run", [path], {}, Matrix(2, checks=[alike]), partial(nmf, headed_table(path)[1], 2))]


def gold(folder: Path, scratch: Path) -> list[Job]:
    path = folder / "gold/series.csv"
    standards = numbers(read_rows(folder / "gold/standards.csv"), "Au3 Cl aq", "Au foil").T

    def apart(factors: Factors) -> checks.Figures:
        """Each shape is scaled to the standards' step, which is the mean of the last third."""
        ours, theirs = (
            H / H[:, -H.shape[1] // 3 :].mean(axis=1, keepdims=True) for H in (factors.H, standards)
        )
        distances = np.sqrt(np.mean((ours[:, None] - theirs) ** 2, axis=2))
        return {"RMS from the chloride and the metal": np.nanmin(distances, axis=0).mean()}

    return [Job("run", [path], {}, Matrix(2, most=3, checks=[apart]), partial(nmf, headed_table(path)[1], 2))]


def wine(folder: Path, scratch: Path) -> list[Job]:
    return [Job("run", [folder / "wine/wine.csv"], {}, Matrix(2))]


def lactose(folder: Path, scratch: Path) -> list[Job]:
    by_amount = {float(path.stem.rpartition("_")[2]): path for path in folder.glob("lactose/*.csv")}
    amounts = sorted(by_amount)
    V = np.vstack([headed_table(by_amount[amount])[1] for amount in amounts])
    return [
        Job("run", [folder / "lactose"], {}, Matrix(1, amounts=np.array([amounts]).T), partial(nmf, V, 1))
    ]


SOUNDS = [
    public("gunshots", "twelve tests in a city; within 20 m", gunshots),
    public("birds", "a loud vireo and a faint sparrow; 3 m", birds, quick=True),
    public("meadow", "eight animals at 14 microphones; 3 m, or 20 m for the three far ones", meadow),
    public("fish", "twelve knocks at a frame of 1.7 m; 0.4 m", fish),
    public("bogoslof", "an eruption's bearing, by infrasound; 5 degrees", bogoslof),
    public("room", "a clap among walls; 0.1 m", room, quick=True),
    public("talkers", "one to three at once, at four microphones in 5 cm; 4 degrees", talkers, quick=True),
    public("cave", "nine sweeps of a moving loudspeaker, at four microphones; 2 m", cave, quick=True),
]
QUAKES = [
    public("icequakes", "five minutes at ten stations; within 400 m and 0.2 s", icequakes),
    public("dike", "nine minutes in Iceland; 2 km and 1 s", dike, quick=True),
    public("dike-calibrated", "the same with `--calibrate`", dike_calibrated, "dike"),
    public("alpine", "small earthquakes in New Zealand; 5 km and 2 s", alpine),
    public("mesetas", "two hours at stations up to 270 km away; 30 km and 10 s", mesetas),
    public("hengill", "five minutes of aftershocks; 2 km and 1 s", hengill),
    public("hengill-picks", "the same from PhaseNet's picks, with `--picks`", hengill_picks, "hengill"),
    public("kilauea", "one source of tremor; 1 km", kilauea),
    public("nirano", "ten hammer blows and a dropped weight; 12 m", nirano, quick=True),
]
TABLES = [
    public("paper", "its eight sets, with no positions; delays within half a sample", paper),
    public(
        "paper-located", "`inside` and `outside`; 1% of the grid's width", paper_located, "paper", quick=True
    ),
    public("wells", "drawdown from six pumps; four to six count as right", wells, "tables", quick=True),
    public("neurons", "sequences in a singing bird; two or three count as right", neurons, "tables"),
    public("eeg", "74 signed trials, of no known count", eeg, "tables"),
    public("pet", "six regions in uneven frames, of no known count", pet, "tables"),
    public("xrd", "X-ray patterns of two phases that stretch", xrd, "spectra"),
    public("gold", "X-ray absorption; two or three count as right", gold, "spectra"),
    public("wine", "NMR of a doublet and a triplet that drift", wine, "spectra"),
    public("lactose", "eight chromatograms of known amounts", lactose, "spectra", quick=True),
]
