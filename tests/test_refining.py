"""Going back to the waveforms: finer delays, extents, faint sources and echoes."""

import csv
import shutil

import chorus
import numpy as np
import pytest
from chorus import FLAGS, MICROPHONES, PERCHES, RATE, WORDS, heard, hiss, misses, noise, sweep
from hypothesis import given, settings
from hypothesis import strategies as st
from jobs import complaint, shiftnmfk

from shiftnmfk_mpi import catalog, figures, identify, prepare
from shiftnmfk_mpi.events.refining.alignment import align

PREPARING = {name: value for name, value in FLAGS.items() if name != "speed"}


def answer(job, audio, microphones=MICROPHONES, **flags):
    return job(prepare(audio, microphones, sample_rate=RATE, **PREPARING), speed=chorus.SPEED, **flags)


def aligned(band, late, signs, rng, reach=30):
    """Noise in a `band` of cycles to a sample, as `align` times it."""
    omega = 2 * np.pi * np.fft.fftfreq(2048)
    is_in = (omega > 2 * np.pi * band[0]) & (omega < 2 * np.pi * band[1])
    sound, *others = is_in * (rng.standard_normal((1 + len(late), 2048, 2)) @ [1, 1j])
    spectra = signs[:, None] * sound * np.exp(-1j * np.outer(late, omega)) + 0.5 * np.array(others)
    return align(
        (spectra / np.linalg.norm(spectra, axis=1, keepdims=True)).astype(np.complex64), omega, 0, 1, reach
    )


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(4, 12))
def test_delays_come_out_to_a_small_part_of_a_period_whatever_the_polarities(seed, sensors):
    rng = np.random.default_rng(seed)
    late = rng.uniform(-10, 10, sensors)
    found = aligned((0.05, 0.2), late, rng.choice([-1, 1], sensors), rng)
    assert np.ptp(found.late - late) < 0.25 and found.std.max() < 0.25


@pytest.mark.parametrize("seed", range(5))
def test_a_tonal_sound_is_never_timed_to_the_wrong_period_with_confidence(seed):
    rng = np.random.default_rng(seed)
    late = rng.uniform(-20, 20, 8)
    found = aligned((0.19, 0.21), late, np.ones(8), rng, 100)
    errors = found.late - late
    assert np.isfinite(errors).sum() >= 6 and np.nanmax(np.abs(errors - np.nanmedian(errors)) / found.std) < 3


def test_unrelated_waveforms_are_not_coherent():
    rng = np.random.default_rng(0)
    counts = [np.isfinite(aligned((0.05, 0.2), np.zeros(9), np.zeros(9), rng).late).sum() for _ in range(30)]
    assert max(counts) < 4


@pytest.mark.parametrize("job", [identify, catalog])
def test_a_small_array_is_timed_far_finer_than_its_picks_even_with_a_reversed_microphone(job):
    microphones, place = MICROPHONES / 20, PERCHES[0] / 20
    audio = heard(hiss(1, 0.05, (600, 4000)) + hiss(2.5, 0.05, (600, 4000)), place, microphones) + noise(0.05)
    audio[3] *= -1
    fine, rough = (answer(job, audio, microphones, refine=own).events for own in ("auto", "none"))
    assert fine.refined.tolist() == [9, 9] and not rough.refined.any() and np.isnan(rough.duration).all()
    assert misses(fine, [place])[0].max() < 0.005 < misses(rough, [place])[0].min()


def test_picks_stay_where_the_waveforms_are_not_coherent(tmp_path):
    audio = noise() + [heard(hiss(1, 0.1, (600, 4000), n), PERCHES[0])[n] for n in range(9)]
    recordings, sensors = chorus.record(tmp_path, audio)
    said = shiftnmfk("catalog", recordings, "--sensors", sensors, *WORDS, "-o", tmp_path / "out").stdout
    found = figures.load_catalog(tmp_path / "out")
    assert "Every event was timed by its onsets" in said and not found.arrivals.refined.any()
    assert found.arrivals.time == pytest.approx(
        catalog(recordings, sensors, refine="none", **FLAGS).arrivals.time
    )


@pytest.mark.parametrize("job", [identify, catalog])
def test_each_event_has_its_duration_its_band_and_its_level_at_one_metre(job):
    audio = heard(hiss(0.6, 0.5, (1000, 2000)), PERCHES[0]) + heard(
        0.3 * hiss(2.4, 0.2, (3000, 4500)), PERCHES[1]
    )
    events = answer(job, audio + noise(1e-3)).events
    assert events.duration == pytest.approx([0.5, 0.2], abs=0.025)
    assert np.array([events.low_hz, events.high_hz]) == pytest.approx(
        np.array([[1000, 3000], [2000, 4500]]), abs=90
    )
    assert events.level == pytest.approx([0, -10.5], abs=1)


def test_a_sweep_lasts_through_the_onsets_that_it_has_on_its_way():
    first = answer(catalog, heard(sweep(1, 0.5, 1000, 4000), PERCHES[0]) + noise()).events[0]
    assert (first.duration, first.low_hz / 1000, first.high_hz / 1000) == pytest.approx((0.5, 1, 4), rel=0.1)


def test_raven_boxes_each_event_in_time_and_frequency(tmp_path):
    recordings, sensors = chorus.record(tmp_path, heard(hiss(1, 0.6, (2000, 3000)), PERCHES[0]) + noise())
    folder = catalog(recordings, sensors, **FLAGS).save(tmp_path / "out")
    (row,) = csv.DictReader((folder / "events.selections.txt").read_text().splitlines(), delimiter="\t")
    first = 1 + np.linalg.norm(MICROPHONES - PERCHES[0], axis=1).min() / chorus.SPEED
    assert [float(row[f"{end} Time (s)"]) for end in ("Begin", "End")] == pytest.approx(
        [first, first + 0.6], abs=0.07
    )
    assert [float(row[f"{end} Freq (Hz)"]) for end in ("Low", "High")] == pytest.approx([2000, 3000], abs=90)


@pytest.mark.parametrize("job", [identify, catalog])
def test_a_sound_that_swells_under_another_of_a_lower_pitch_is_counted_apart(job):
    loud = sum(sweep(start, 0.4, 1000, 2200) for start in (1.0, 1.6, 2.2))
    audio = (
        heard(loud, PERCHES[0]) + heard(0.02 * hiss(0.7, 2.2, (3000, 4500), rise=0.7), PERCHES[1]) + noise()
    )
    found, by_onsets = (answer(job, audio, refine=own) for own in ("auto", "none"))
    assert (found.n_sources, by_onsets.n_sources) == (2, 1)
    faint = found.events[found.events.source == 2]
    assert (
        misses(faint, PERCHES[[1]])[0].max() < 0.1 and faint.low_hz.min() > 2700 and not faint.doubtful.any()
    )


def envelopes(audio, microphones):
    return prepare(audio, microphones, sample_rate=RATE, **PREPARING | {"onset": False})


def test_sources_that_a_fit_of_envelopes_tells_apart_stay_apart_however_near():
    places = PERCHES[0] + np.array([[0, 0], [4.0, 0]])
    first = hiss(0.5, 0.6, (600, 4000)) + hiss(2.4, 0.4, (600, 4000))
    second = hiss(1.5, 0.1, (600, 4000)) + hiss(3.2, 0.25, (600, 4000))
    audio = heard(first, places[0]) + heard(second, places[1]) + noise(1e-3)
    found = identify(envelopes(audio, MICROPHONES), speed=chorus.SPEED)
    assert found.n_sources == 2 and np.sort(found.positions[:, 0]) == pytest.approx(places[:, 0], abs=0.3)


def test_a_refined_run_on_envelopes_names_a_sensor_whose_clock_is_off():
    audio = heard(hiss(1, 0.15, (600, 4000)) + hiss(2.5, 0.15, (600, 4000), 1), PERCHES[0]) + noise(1e-3)
    audio[3] = np.roll(audio[3], RATE // 25)
    found = identify(envelopes(audio, MICROPHONES), speed=chorus.SPEED)
    assert found.events.refined.all() and any("clock error" in warning for warning in found.warnings)


def test_a_run_finds_a_steady_sound_that_is_below_the_noise():
    audio = heard(0.015 * hiss(0, 4, (800, 4800)), PERCHES[2]) + noise()
    found = answer(identify, audio)
    assert found.positions == pytest.approx(PERCHES[[2]], abs=0.1) and "only in the waveforms" in found.reason
    assert not any("No count" in warning for warning in found.warnings)
    assert answer(identify, audio, refine="none").n_sources is None


@pytest.mark.parametrize("seed", range(3))
def test_noise_and_crosstalk_give_no_source(seed):
    assert answer(catalog, noise(seed=seed) + 5e-4 * hiss(0, 4, (600, 4800), seed)).n_events == 0


def test_a_loud_sound_at_one_lag_is_an_echo_only_if_it_has_the_other_s_waveform():
    place, image = PERCHES[1], np.array([30, -60])
    call, other = (hiss(1, 0.03, (600, 4500), seed) for seed in range(2))
    echoed, answered = (
        answer(catalog, heard(call, place) + heard(own, image) + noise(3e-4))
        for own in (0.8 * call, 0.8 * other)
    )
    assert echoed.sources.echo_of.tolist() == [0, 1] and answered.sources.echo_of.tolist() == [0, 0]


@pytest.mark.slow
def test_a_job_says_when_its_recordings_have_moved_and_refines_once_it_is_told_where(tmp_path):
    recordings, sensors = chorus.record(tmp_path, chorus.duet().sum(axis=0) + noise())
    prepare(recordings, sensors, tmp_path / "p.h5", **PREPARING)
    moved, job = (
        shutil.move(recordings, tmp_path / "moved"),
        (tmp_path / "p.h5", "--speed", chorus.SPEED, "-o"),
    )
    for command, more in (("catalog", ()), ("run", ("--sources", 2, "--restarts", 2))):
        said = shiftnmfk(command, *job, tmp_path / command, *more).stdout
        assert "m1.wav: has moved" in said and "--recordings" in said and "from their waveforms" not in said
        said = shiftnmfk(command, *job, tmp_path / command, *more, "--recordings", moved).stdout
        assert "has moved" not in said and "Cross-correlation of the waveforms timed" in said
    shiftnmfk("run", *job, tmp_path / "whole", *more, "--recordings", moved)
    resumed, whole = ((tmp_path / name / "waveforms.csv").read_bytes() for name in ("run", "whole"))
    assert resumed == whole
    assert "Cross-correlation of the waveforms timed" in shiftnmfk("analyze", tmp_path / "run").stdout
    wrong = shiftnmfk("catalog", *job, tmp_path / "catalog", "--recordings", tmp_path / "run", status=2)
    assert "holds no m1.wav" in complaint(wrong)
    assert "--refine auto (now none)" in complaint(
        shiftnmfk("catalog", *job, tmp_path / "catalog", "--refine", "none", status=2)
    )


def test_what_a_filter_and_rounding_leave_above_a_sound_is_not_chosen_as_its_band(tmp_path):
    frequencies, audio = (
        np.fft.rfftfreq(len(chorus.TIMES), 1 / RATE),
        heard(hiss(1, 0.1, (500, 1200)), PERCHES[0]),
    )
    audio = np.fft.irfft(np.fft.rfft(audio + noise(4e-3)) * (frequencies < 1400))
    assert prepare(*chorus.record(tmp_path, audio), band="auto", rate="auto", onset=True).band[1] < 2200


@pytest.mark.parametrize("job", [identify, catalog])
def test_a_note_that_sweeps_is_one_event_and_notes_in_quick_succession_are_several(job):
    starts = [0.5, 1.2, 1.9, 2.05, 2.2]
    song = sum(
        sweep(start, 0.12, *pitches)
        for start, pitches in zip(starts, [(4800, 700), (700, 4800)] * 3, strict=False)
    )
    records = prepare(
        heard(song, PERCHES[0]) + noise(),
        MICROPHONES,
        sample_rate=RATE,
        band=(500, 5000),
        rate=500,
        onset=True,
    )
    assert len(job(records, speed=chorus.SPEED, refine="none").events) > 1.5 * len(starts)
    events = job(records, speed=chorus.SPEED).events
    assert events.time == pytest.approx(starts, abs=0.03)
    assert events.duration[:2] == pytest.approx(0.12, abs=0.01) and events.duration.max() < 0.17
