"""What the waveforms add to catalogues of earthquakes: families, templates, magnitudes and the stations' delays."""

import argparse
import tempfile
import time
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from unittest.mock import patch

import numpy as np
from catalog_speed import peer
from catalogs import ICE, matches, places
from common import data_folder, print_table, spread
from recordings import table
from scipy.stats import chi2

from shiftnmfk_mpi import Catalog, catalog
from shiftnmfk_mpi.data.geodesy import from_user
from shiftnmfk_mpi.quakes import search, stage, windows
from shiftnmfk_mpi.quakes.families import with_measured_errors
from shiftnmfk_mpi.quakes.matching import core, match
from shiftnmfk_mpi.quakes.seismograms import Seismograms
from shiftnmfk_mpi.simulate.repeaters import ROCK, repeaters
from shiftnmfk_mpi.support.columns import table_from

LARGER, COPIES = 5, 24


@contextmanager
def watching():
    """Keeps what the stage of the waveforms was given, and what it heard."""
    with (
        patch.object(stage, "listen", wraps=stage.listen) as listen,
        patch.object(stage, "families_of", wraps=stage.families_of) as heard,
    ):
        yield listen, heard


def relative_errors(events: np.recarray) -> np.ndarray:
    return np.column_stack([events[name] for name in events.dtype.names if name.startswith("relative_std")])


def icequakes(peers: Path | None) -> list[list]:
    folder = data_folder("icequakes")
    catalog(folder, folder / "sensors.csv", **ICE, end=20)  # Loads the kernels.
    with watching() as (listen, heard):
        began, found = time.process_time(), catalog(folder, folder / "sensors.csv", **ICE)
        seconds = time.process_time() - began
    network, _, known = listen.call_args.args[:3]
    heard, events = heard.call_args.args[0], found.events[found.events.echo_of == 0]
    families = [
        own
        for k in found.sources.source
        if len(own := events[(events.source == k) & (events.correlation > 0)]) >= LARGER
    ]
    apart = [
        np.median(
            np.linalg.norm(places(found, own) - places(found, found.sources[own.source[:1] - 1]), axis=1)
        )
        for own in families
    ]
    false, hours = shifted_searches(network, heard, known)
    metres, scores = halves(network, heard).T
    by_scan, accepted = np.sum(events.found_by == "scan"), windows.TEMPLATE_SHARE * ICE["false_alarms"]
    agreeing = (
        f"{np.sum(scores < chi2.ppf(0.95, 3))} of {len(scores)}, a median of {np.median(metres):.0f} m apart"
    )
    return [
        ["Events of the scan, and of the templates", f"{by_scan} and {len(events) - by_scan}"],
        ["False matches in time-shifted waveforms", f"{false} in {hours:.1f} h, with {accepted:g} an hour accepted"],
        [f"Median distance from the centre, in {len(families)} families", f"{min(apart):.1f} to {max(apart):.1f} m"],
        ["Events that two halves of the stations place alike, at 95%", agreeing],
        ["CPU seconds from the files to the catalogue", f"{seconds:.1f}"],
        *correlation_seconds(network, heard, known, peers),
    ]  # fmt: skip


def shifted_searches(network, heard, known) -> tuple[int, float]:
    """The real templates search copies in which each station is rolled, with the events' own arrivals left in."""
    layout, false, samples = heard.layout, 0, 0
    bank, rng = search.Bank(layout, heard.templates), np.random.default_rng(1)
    for extent in network.extents:
        seismograms, length = Seismograms(layout, extent.parts), sum(map(len, extent.parts))
        values = search.levelled(seismograms, known["marks"][:0])
        for _ in range(COPIES):
            accepted = windows.TEMPLATE_SHARE * network.false_alarm_rate * length
            found = search.search(bank, seismograms, search.shifted(seismograms, values, rng), accepted, rng)
            false, samples = false + len(search.unclaimed(bank, found, known["marks"][:0])), samples + length
    return false, samples / network.head.rate / 3600


def correlation_seconds(network, heard, known, peers: Path | None) -> list[list]:
    layout, templates = heard.layout, heard.templates
    bank = search.Bank(layout, templates)
    values = search.levelled(Seismograms(layout, network.extents[0].parts), known["marks"][:0])
    began = time.process_time()
    bank.best(blocks := bank.blocks(values), bank.deviations(blocks, np.count_nonzero(values, axis=1)))
    rows = [[f"To correlate {len(templates)} templates with a window", time.process_time() - began]]
    if peers:
        cores, marks = [core(layout, own) for own in templates["waveform"]], templates["marks"]
        with tempfile.TemporaryDirectory() as scratch:
            np.savez(
                Path(scratch, "templates.npz"), templates=np.stack(cores, axis=1), lanes=values[layout.lanes[0]],
                marks=(marks - marks.min(axis=1, keepdims=True)).T[layout.lanes[1]],
            )  # fmt: skip
            rows.append(["The same by EQcorrscan", peer(peers, "eqcorrscan", Path(scratch))])
    return [[name, f"{seconds:.2f}"] for name, seconds in rows]


def halves(network, heard) -> np.ndarray:
    """(E, 2) for the larger families: the metres and the chi-square between the places by each half of the stations."""
    layout, own, pairs = heard.layout, heard.matches[heard.matches["template"] >= 0], []
    own, odd = (
        own[np.bincount(own["template"])[own["template"]] >= LARGER],
        layout.sensors[layout.lanes[0], None] % 2,
    )
    for number, extent in enumerate(network.extents):
        seismograms = Seismograms(layout, extent.parts)
        for event in own[own["window"] == number]:
            marks = np.rint(seismograms.ticks(event["arrivals"][None])[0]).astype(int)
            template, snippet = heard.templates[event["template"]], seismograms.snippet(marks)
            both = [
                match(layout, template, snippet * (odd == half), marks, event["event"] < 0) for half in (0, 1)
            ]
            blank = dict.fromkeys(own.dtype.names, 0) | {"template": event["template"]}
            pairs += [blank | each._asdict() for each in both] if all(both) else []
    fitted = with_measured_errors(table_from(pairs, own.dtype)).reshape(-1, 2)
    apart, errors = np.diff(fitted["offset"], axis=1)[:, 0], fitted["covariance"].sum(axis=1)
    scores = np.einsum("ei,eij,ej->e", apart, np.linalg.inv(errors), apart)
    return np.column_stack([layout.rays.frame.radius * np.linalg.norm(apart, axis=1), scores])


def patches(seed: int) -> tuple[bool, np.ndarray]:
    """Whether the count is right, and each event's miss from its patch's centre over its error, along each axis."""
    rng = np.random.default_rng([seed, 1])
    turn, count = rng.uniform(0, np.pi), int(rng.integers(1, 5))
    centres = rng.uniform([-500, -500, -1800], [500, 500, -1200]) + 30 * np.arange(count)[:, None] * [
        np.cos(turn),
        np.sin(turn),
        0,
    ]
    with tempfile.TemporaryDirectory() as scratch:
        scene = repeaters(Path(scratch), seed, centres, 90)
        found, scores = catalog(scratch, Path(scratch, "sensors.csv"), **ROCK), [np.zeros((0, 3))]
    for k in found.sources.source:
        if len(own := found.events[(found.events.source == k) & (found.events.correlation > 0)]) > 3:
            misses = places(found, own) - scene.places[np.abs(own.time[:, None] - scene.times).argmin(axis=1)]
            scores.append((misses - np.median(misses, axis=0)) / relative_errors(own))
    return found.n_sources == count, np.concatenate(scores)


def regional(name: str, **flags) -> tuple[Catalog, np.ndarray, list[dict]]:
    """The catalogue, and (events, reference) for the pairs that are near enough."""
    folder = data_folder(name)
    sensors, seconds, metres = {
        "mesetas": ("stations.xml", 10, 30e3),
        "alpine": ("sensors.csv", 2, 5e3),
        "dike": ("sensors.csv", 1, 2e3),
    }[name]
    layers = (
        folder / "layers.csv"
        if name != "dike"
        else 1000 * np.loadtxt(next(folder.glob("layers*")), delimiter=",", skiprows=1)
    )
    found, rows = (
        catalog(folder, flags.pop("sensors", folder / sensors), layers=layers, **flags),
        table(folder / "reference.csv"),
    )
    known = from_user(found.head.sensors, [[float(row["latitude"]), float(row["longitude"])] for row in rows])
    times = np.array([datetime.fromisoformat(row["time"]).timestamp() for row in rows])
    apart = np.linalg.norm(places(found, found.events)[:, None, :2] - known, axis=2)
    return found, np.where(matches(found, times, known, seconds, metres), apart, np.nan), rows


def magnitudes(name: str) -> list:
    found, apart, rows = regional(name)
    is_hit = np.isfinite(apart).any(axis=0)
    own = found.events[(np.isfinite(apart) * found.events.score[:, None]).argmax(axis=0)[is_hit]]
    known = np.array([float(row["magnitude"]) for row in rows])[is_hit]
    misses, largest = own.magnitude - known, np.argsort(-np.nan_to_num(found.events.magnitude, nan=-9))[:2]
    first = set(found.events.event[largest]) == set(own.event[np.argsort(-known)[:2]])
    return [
        name,
        is_hit.sum(),
        own.magnitude_type[0],
        f"{np.nanmean(misses):+.2f}",
        f"{np.nanstd(misses):.2f}",
        f"{np.corrcoef(own.magnitude, known)[0, 1]:.2f}",
        first,
    ]


def calibrated(name: str, calibrate: bool) -> list:
    found, apart, rows = regional(name, calibrate=calibrate)
    nearest = np.fmin.reduce(apart)
    return [
        name,
        calibrate,
        f"{np.isfinite(nearest).sum()} of {len(rows)}",
        f"{np.nanmedian(nearest):.0f}",
        f"{1e3 * np.nanmedian(found.events.rms):.0f}",
        found.n_events,
    ]


def planted(name: str, seed: int) -> list:
    """The sensor file says that the stations are early, so what is learnt must take that back."""
    folder, rng = data_folder(name), np.random.default_rng(seed)
    header, *rows = (folder / "sensors.csv").read_text().splitlines()
    early, tables = rng.uniform(-0.2, 0.2, (len(rows), 2)), []
    for share in (0, 1):
        with tempfile.TemporaryDirectory() as scratch:
            lines = [f"{row},{-p},{-s}" for row, (p, s) in zip(rows, share * early, strict=True)]
            (path := Path(scratch, "sensors.csv")).write_text(
                "\n".join([header + ",P correction,S correction", *lines])
            )
            flags = {"calibrate": True, "refine": "none"}
            found = (
                catalog(folder, path, **ICE, **flags)
                if name == "icequakes"
                else regional(name, sensors=path, **flags)[0]
            )
        tables.append(
            [
                np.concatenate([found.calibration[f"{wave} correction{part}"] for wave in "PS"])
                for part in ("", "_std")
            ]
        )
    (before, _), (after, std) = tables
    misses = after - before - np.mean(after - before)
    return [
        name,
        f"{np.sum(np.abs(misses) < 2 * std)} of {len(std)}",
        f"{1e3 * np.median(np.abs(misses)):.0f}",
        f"{1e3 * np.median(std):.0f}",
    ]


def main() -> None:
    parts = ["icequakes", "patches", "magnitudes", "calibrate", "planted"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--scenes", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--peers", type=Path, help="a Python that has EQcorrscan")
    options = parser.parse_args()
    if "patches" in options.parts:
        seeds = range(options.first_seed, options.first_seed + options.scenes)
        right, scores = zip(*spread(patches, [(seed,) for seed in seeds], options.processes), strict=True)
        held = np.mean(np.abs(np.concatenate(scores)) < 1.96)
        print(
            f"The count is right in {sum(right)} of {len(right)} scenes. Relative 95% intervals hold {held:.0%}."
        )
    if not all(map(data_folder, ("icequakes", "mesetas", "alpine", "dike"))):
        return print("Skipped: set SHIFTNMFK_DATA (see docs/accuracy.md).")
    if "icequakes" in options.parts:
        print_table(["The icequakes", "Result"], icequakes(options.peers))
    if "magnitudes" in options.parts:
        header = [
            "Recordings",
            "Events",
            "Type",
            "Mean difference",
            "Scatter",
            "Correlation",
            "The two largest first",
        ]
        print_table(header, spread(magnitudes, [("mesetas",), ("alpine",)], options.processes))
    if "calibrate" in options.parts:
        jobs = [(name, flag) for name in ("alpine", "dike") for flag in (False, True)]
        header = ["Recordings", "--calibrate", "Matched", "Median miss (m)", "Median RMS (ms)", "Events"]
        print_table(header, spread(calibrated, jobs, options.processes))
    if "planted" in options.parts:
        jobs = [(name, options.first_seed) for name in ("icequakes", "dike")]
        print_table(
            ["Recordings", "Delays within two errors", "Median miss (ms)", "Median error (ms)"],
            spread(planted, jobs, options.processes),
        )


if __name__ == "__main__":
    main()
