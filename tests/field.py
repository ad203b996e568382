"""Small deployments of microphones and seismometers, and the files that their recorders would leave."""

import struct
from datetime import UTC, datetime

import numpy as np
import soundfile

from shiftnmfk_mpi.data.geodesy import geographic_sensors, to_user

DAWN = datetime(2023, 6, 10, 3, 30, tzinfo=UTC).timestamp()
RATE, SPEED, SOUND = 2000, 340.0, {"band": (150, 900), "onset": True}
MICROPHONES = {
    "Ash": (0, 0),
    "Elm": (41, 3),
    "Fir": (77, -4),
    "Oak": (5, 52),
    "Yew": (36, 34),
    "Box": (72, 58),
}
PERCHES = np.array([[20.0, 22.0], [58.0, 30.0]])


def clock(seconds, form="%Y%m%d_%H%M%S"):
    """The reading of a clock on UTC, so many seconds after dawn."""
    return datetime.fromtimestamp(DAWN + seconds, UTC).strftime(form)


def heard(place, start, seconds, claps, seed=0):
    """What a microphone records from `start` on. `claps` are pairs of a time and a perch."""
    rng = np.random.default_rng([seed, round(1e3 * start) % 2**32, *np.abs(place)])
    times, samples = (
        start + np.arange(round(seconds * RATE)) / RATE,
        2e-3 * rng.standard_normal(round(seconds * RATE)),
    )
    for time, perch in claps:
        lags = times - time - np.linalg.norm(PERCHES[perch] - place) / SPEED
        near = (lags > 0) & (lags < 0.2)
        samples[near] += 0.1 * np.exp(-lags[near] / 0.012) * np.sin(2 * np.pi * 430 * lags[near])
    return samples


def save(path, samples, rate=RATE, *, comment=None, **chunks):
    """With a comment, and other `chunks` of a WAV file after its samples."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with soundfile.SoundFile(path, "w", rate, 1 if samples.ndim == 1 else samples.shape[1]) as file:
        if comment:
            file.comment = comment
        file.write(samples)
    if chunks:
        more = (
            name.encode() + struct.pack("<I", len(own)) + own + bytes(len(own) % 2)
            for name, own in chunks.items()
        )
        body = path.read_bytes()[8:] + b"".join(more)
        path.write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    return path


def guano(stamp):
    return f"GUANO|Version: 1.0\nMake: none\nTimestamp: {stamp}\n".encode()


def wamd(stamp, expansion=1):
    """With a version, a padding field and a long voice note, as Wildlife Acoustics' recorders may write."""
    fields = {
        0: b"\1\0",
        5: stamp.encode(),
        0xFFFF: b"\0",
        13: bytes(70_000),
        15: struct.pack("<H", expansion),
    }
    return b"".join(struct.pack("<HI", tag, len(own)) + own for tag, own in fields.items())


def bext(created, samples=0):
    return (bytes(320) + created.encode().ljust(18) + struct.pack("<Q", samples)).ljust(602, b"\0")


def microphone_file(folder, rows=None, header="name,x,y"):
    rows = rows or [f"{name},{x},{y}" for name, (x, y) in MICROPHONES.items()]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "sensors.csv").write_text("\n".join([header, *rows]) + "\n")
    return folder / "sensors.csv"


def record(folder, starts, seconds, claps, names=MICROPHONES):
    """A file for each microphone and start, in `folder`/in. Gives the sensor file."""
    for name in names:
        for start in starts:
            save(
                folder / "in" / name / f"{name}_{clock(start)}.wav",
                heard(MICROPHONES[name], start, seconds, claps),
            )
    return microphone_file(folder)


def assert_claps(found, claps):
    """Exactly these events, on UTC, beside any doubtful ones."""
    events, claps = found.events[~found.events.doubtful], sorted(claps)
    np.testing.assert_allclose(events.time - DAWN, [time for time, _ in claps], atol=0.015, rtol=0)
    np.testing.assert_allclose(np.column_stack([events.x, events.y]), PERCHES[[k for _, k in claps]], atol=2)


FRAME = geographic_sensors(np.array([[64.0, -21.0, 0.0]]))
STATIONS = {
    "ASK": (0, 0, 0), "BOR": (7000, 500, 0), "DAL": (300, 6500, 0), "ENG": (6400, 7200, 0), "FEL": (3600, -2500, 0),
    "GIL": (2500, 3900, 0),
}  # fmt: skip
FOCUS, QUAKES = np.array([3900.0, 2800.0, -3500.0]), (15.0, 40.0, 80.0, 105.0)
GROUND, ROCK = {"band": (2, 16), "rate": 20, "onset": True}, {"speed": 5500, "s_speed": 3100}


def seismograms(codes=("HHZ", "HHN", "HHE"), vertical=0, at=lambda name, time: STATIONS[name]):
    """Two minutes at 50 Hz. P shows on the `vertical` one of the channels, and S on the others."""
    import obspy

    rng, times, traces = np.random.default_rng(3), np.arange(6000) / 50, []
    for name in STATIONS:
        for number, code in enumerate(codes):
            counts = 500 + 30 * rng.standard_normal(len(times))
            for quake in QUAKES:
                speed = ROCK["speed" if number == vertical else "s_speed"]
                lags = (times - quake - np.linalg.norm(FOCUS - at(name, quake)) / speed).clip(0)
                counts += 700 * np.exp(-lags / 0.25) * np.sin(2 * np.pi * 8 * lags)
            header = {
                "network": "VI",
                "station": name,
                "location": "00",
                "channel": code,
                "sampling_rate": 50,
            }
            traces.append(
                obspy.Trace(counts.astype(np.int32), header | {"starttime": obspy.UTCDateTime(DAWN)})
            )
    return obspy.Stream(traces)


def channel_xml(code, place, dip=None, location="00", period=(None, None), depth=0):
    latitude, longitude, elevation = to_user(FRAME, place)
    dates = "".join(
        f' {key}="{clock(time, "%Y-%m-%dT%H:%M:%SZ")}"'
        for key, time in zip(("startDate", "endDate"), period, strict=True)
        if time
    )
    return (
        f'<Channel code="{code}" locationCode="{location}"{dates}><Latitude>{latitude}</Latitude>'
        f"<Longitude>{longitude}</Longitude><Elevation>{elevation}</Elevation><Depth>{depth}</Depth>"
        f"{f'<Dip>{dip}</Dip>' * (dip is not None)}</Channel>"
    )


def station_xml(path, channels):
    """`channels` gives the text of a station's."""
    stations = "".join(
        '<Station code="{}"><Latitude>{}</Latitude><Longitude>{}</Longitude>'
        "<Elevation>{}</Elevation>{}</Station>".format(name, *to_user(FRAME, place), channels(name))
        for name, place in STATIONS.items()
    )
    root = '<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1"><Network code="VI">{}</Network></FDSNStationXML>'
    path.write_text(root.format(stations))
    return path


def plain_xml(folder):
    return station_xml(folder / "stations.xml", lambda name: "")


def assert_quakes(found):
    from shiftnmfk_mpi.data.geodesy import from_user

    events = found.events[~found.events.doubtful]
    np.testing.assert_allclose(events.time - DAWN, QUAKES, atol=0.12, rtol=0)
    places = from_user(FRAME, np.column_stack([events.latitude, events.longitude, events.elevation]))
    assert np.linalg.norm(places - FOCUS, axis=1).max() < 350
