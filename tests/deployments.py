"""Small random deployments, and what must hold for the catalogue of any of them.

`python tests/deployments.py MINUTES [FIRST_SEED]` tries one after another for that long, and lists those that fail.
"""

import sys
import tempfile
import time
import traceback
from dataclasses import dataclass
from pathlib import Path

import field
import numpy as np
import obspy
import pandas as pd
import pytest
from jobs import complaint, shiftnmfk, summary_of

from shiftnmfk_mpi import InputError, catalog
from shiftnmfk_mpi.cli.environment import set_defaults

# The sensors times the samples of one channel, which keeps a job to seconds.
MOST_SAMPLES = 2_500_000


@dataclass
class Deployment:
    seed: int
    in_ground: bool
    sensors: int
    shape: str
    has_heights: bool
    width: float
    rate: int
    seconds: int
    activity: str
    gaps: str
    channels: str
    settings: dict
    then: str

    @classmethod
    def drawn(cls, seed):
        rng = np.random.default_rng(seed)

        def one_of(*options):
            return options[rng.integers(len(options))]

        in_ground, sensors = rng.random() < 0.5, round(4 * 50 ** rng.random() ** 2)
        rate = one_of(40, 50, 100, 250) if in_ground else one_of(2000, 4000, 8000, 22_050, 48_000)
        seconds = int(
            np.clip(MOST_SAMPLES / sensors / rate, 2, one_of(40, 90, 200) if in_ground else one_of(4, 12, 30))
        )
        width = 10 ** rng.uniform(3, 4.7) if in_ground else 10 ** rng.uniform(0.3, 2.5)
        settings = one_of({"speed": 5600, "s_speed": 3200}, {"speed": 5600}) if in_ground else {"speed": 343}
        settings = one_of(*[settings] * 7, {}) | one_of(
            {}, {}, {}, {"false_alarms": 100}, {"end": 0.7 * seconds}
        )
        learning = {"calibrate": True} if in_ground else {"clock_error": width / 2000}
        settings |= one_of(*[{}] * 8, {"refine": "none"}, learning if sensors < 20 else {})
        return cls(
            seed, bool(in_ground), sensors, one_of("scatter", "scatter", "scatter", "ring", "line"),
            one_of(True, in_ground, False), float(width), rate, seconds, one_of("none", "few", "few", "swarm", "swarm"),
            one_of("none", "none", "late", "dropouts", "dead", "schedule"), one_of("Z", "ZNE") if in_ground else "Z",
            settings, one_of("", "", "", "", "plot", "separate"),
        )  # fmt: skip

    def places(self, rng):
        turns = rng.uniform(0, 2 * np.pi, self.sensors)
        xy = {
            "scatter": rng.uniform(-0.5, 0.5, (self.sensors, 2)),
            "ring": np.column_stack([np.cos(turns), np.sin(turns)]) / 2,
            "line": np.column_stack([np.linspace(-0.5, 0.5, self.sensors), np.zeros(self.sensors)]),
        }[self.shape]
        return self.width * np.column_stack([xy, rng.uniform(0, 0.1, self.sensors) * self.has_heights])

    def events(self, rng):
        """Their times, places and sizes. A swarm repeats at two places, mostly near the noise."""
        count = {"none": 0, "few": 4, "swarm": 30}[self.activity]
        depths = (-0.5, -0.1) if self.in_ground else (0, 0.1 * self.has_heights)
        centres = self.width * rng.uniform((-0.6, -0.6, depths[0]), (0.6, 0.6, depths[1]), (4, 3))
        places = centres[rng.integers(4 if self.activity == "few" else 2, size=count)]
        sizes = 10 ** rng.uniform(*((1, 2) if self.activity == "few" else (-0.3, 1.7)), count)
        return rng.uniform(-0.02, 1, count) * self.seconds, places, sizes

    def spells(self, rng):
        """The whole seconds in which a sensor records."""
        third, is_struck = max(self.seconds // 3, 1), rng.random() < 0.3
        if self.gaps == "schedule" or (self.gaps == "dropouts" and is_struck):
            return [(0, third), (self.seconds - third, self.seconds)]
        return [(third if self.gaps == "late" and is_struck else 0, self.seconds)]

    def write(self, folder):
        rng = np.random.default_rng([self.seed, 1])
        places, (moments, sources, sizes) = self.places(rng), self.events(rng)
        times, pitch = np.arange(self.seconds * self.rate) / self.rate, self.rate * rng.uniform(0.05, 0.25)
        (folder / "in").mkdir()
        for n, place in enumerate(places):
            spells, ranges = self.spells(rng), np.linalg.norm(sources - place, axis=1)
            for channel in self.channels:
                samples = rng.standard_normal(len(times))
                waves = {5600: 1, 3200: 0.5 if channel == "Z" else 2} if self.in_ground else {343: 1}
                for speed, gain in waves.items():
                    for arrival, size in zip(
                        moments + ranges / speed, sizes / (0.5 + ranges / self.width), strict=True
                    ):
                        own = slice(*np.searchsorted(times, [arrival, arrival + 40 / pitch]))
                        cycles = (times[own] - arrival) * pitch
                        samples[own] += gain * size * np.exp(-cycles / 4) * np.sin(2 * np.pi * cycles)
                samples *= not (self.gaps == "dead" and n == 1)
                for start, end in spells:
                    self._save(
                        folder / "in",
                        f"S{n + 1}",
                        channel,
                        start,
                        samples[start * self.rate : end * self.rate],
                    )
        axes = "xyz" if self.has_heights else "xy"
        rows = [",".join([f"S{n + 1}", *map(str, place[: len(axes)])]) for n, place in enumerate(places)]
        return field.microphone_file(folder, rows, ",".join(["name", *(f"{axis} (m)" for axis in axes)]))

    def _save(self, folder, name, channel, start, samples):
        if self.in_ground:
            header = {
                "station": name,
                "channel": f"HH{channel}",
                "sampling_rate": self.rate,
                "starttime": field.DAWN + start,
            }
            obspy.Trace((30 * samples).astype(np.int32), header).write(
                str(folder / f"{name}.{channel}.{start}"), "MSEED"
            )
        else:
            field.save(folder / f"{name}_{field.clock(start)}.wav", np.clip(samples / 500, -1, 1), self.rate)


def check(deployment, folder):
    """Gives the number of events, or the refusal."""
    sensors, settings = deployment.write(folder), deployment.settings
    flags = [f"--{name.replace('_', '-')}={value}".removesuffix("=True") for name, value in settings.items()]
    said = shiftnmfk(
        "catalog", folder / "in", "--sensors", sensors, *flags, "-o", folder / "job", status=None
    )
    assert said.returncode in (0, 2), said.stderr
    if said.returncode:
        with pytest.raises(InputError) as refusal:
            catalog(folder / "in", sensors, **settings)
        assert str(refusal.value) in complaint(said)
        return complaint(said)
    assert "Warning:" not in said.stderr and "defect" not in said.stdout, said.stdout + said.stderr
    tables = {name: pd.read_csv(folder / f"job/{name}.csv") for name in ("events", "sources", "arrivals")}
    events, sources, arrivals = tables.values()
    assert set(arrivals.event) == set(events.event) and (events.arrivals > 0).all()
    assert set(events.source) == set(sources.source) and sources.events.sum() == len(events)
    assert np.isfinite(events[["time", "x", "y"]].to_numpy(float)).all()
    assert not listed_twice(arrivals, 1 / deployment.rate)
    recorded = arrivals.time[arrivals.refined.astype(bool)] - field.DAWN
    assert (recorded < settings.get("end", deployment.seconds) + deployment.seconds / 20).all()
    found = catalog(folder / "in", sensors, **settings)
    for name, table in tables.items():
        for column, written in table.dropna(axis=1).select_dtypes("number").items():
            np.testing.assert_allclose(
                getattr(found, name)[column], written, 1e-14, err_msg=f"{name}: {column}"
            )
    assert list(found.warnings) == summary_of(folder / "job")["warnings"]
    if deployment.then:
        assert "Warning:" not in shiftnmfk(deployment.then, folder / "job").stderr
    return f"{len(events)} events, {(~events.doubtful.astype(bool)).sum()} not doubtful"


def listed_twice(arrivals, within):
    """The pairs of events of which one has most of its arrivals `within` so many seconds of the other's."""
    times = arrivals.pivot(index="event", columns=["sensor", "wave"], values="time").to_numpy(float)
    shared = (np.abs(times[:, None] - times) < within).sum(axis=2)
    is_same = 2 * shared > np.isfinite(times).sum(axis=1)
    return np.argwhere(is_same & ~np.eye(len(times), dtype=bool)).tolist()


def main(minutes, first=0):
    set_defaults()
    end, seed, failed = time.monotonic() + 60 * minutes, first, []
    while time.monotonic() < end:
        print(deployment := Deployment.drawn(seed), flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            try:
                print("   ", check(deployment, Path(scratch)), flush=True)
            except Exception:
                print("    FAILED", traceback.format_exc(), flush=True)
                failed.append(seed)
        seed += 1
    print(f"{seed - first} deployments, of which these seeds failed: {failed}")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
