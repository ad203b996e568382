"""What strikes all the sensors at once is no event, unless a source could have done so."""

import numpy as np
import pytest
from archives import assert_found, onsets
from field import GROUND, MICROPHONES, RATE, ROCK, SOUND, SPEED, assert_quakes, heard, plain_xml, seismograms
from planted import quick, warns

from shiftnmfk_mpi import catalog, prepare

XY, CLAPS = np.array(list(MICROPHONES.values()), float), [(2.0, 0), (8.0, 0)]


def spike(audio):
    audio[:, 5 * RATE] += np.linspace(0.2, 0.9, len(audio))


def tone(audio):
    audio[:, 5 * RATE : 6 * RATE] += np.geomspace(0.02, 0.4, len(audio))[:, None] * np.sin(
        1.9 * np.arange(RATE)
    )


@pytest.mark.parametrize("strike", [spike, tone])
def test_neither_job_takes_it_for_a_source(strike):
    strike(audio := np.array([heard(place, 0, 10, CLAPS) for place in MICROPHONES.values()]))
    records = prepare(audio, XY, sample_rate=RATE, **SOUND)
    found, result = catalog(records, speed=SPEED), quick(records, speed=SPEED, restarts=3)
    assert found.events.time == pytest.approx([2, 8], abs=0.015) and result.n_sources == 1
    assert warns(found, "struck all the sensors at once") and warns(result, "struck all the sensors at once")


def test_a_source_at_the_centre_of_a_ring_is_kept():
    turns, centre = 2 * np.pi * np.arange(8) / 8, np.zeros((1, 2))
    ring, events = 50 * np.column_stack([np.cos(turns), np.sin(turns)]), [(3.0, 0), (7.0, 0)]
    assert_found(catalog(onsets(events, 10, sensors=ring, places=centre), speed=SPEED), events, places=centre)


def test_an_array_that_sound_crosses_within_a_sample_keeps_its_events():
    records = onsets([(3.0, 0), (7.0, 0)], 10, sensors=XY / 100, places=np.array([[0.3, 0.2]]))
    assert catalog(records, speed=SPEED).events.time == pytest.approx([3, 7], abs=0.02)


@pytest.mark.filterwarnings("ignore")
def test_filled_outages_are_gaps_and_spikes_are_no_earthquakes(tmp_path):
    pytest.importorskip("obspy")
    for trace in (stream := seismograms()):
        trace.data[1300:1600] = 500
        trace.data[2800:3100] = np.linspace(trace.data[2800], trace.data[3100] + 900, 300)
        trace.data[3100:] += 900
        trace.data[4700] += 10**5
    records = prepare(stream, plain_xml(tmp_path), **GROUND)
    assert np.isnan(records.values[:, np.r_[520:640, 1120:1240]]).all()
    assert_quakes(found := catalog(records, **ROCK))
    assert len(found.events) == 4 and warns(found, "at 1 moment ")


def test_noise_rises_no_higher_just_after_a_gap():
    noise = np.random.default_rng(0).standard_normal((600, RATE))
    values = prepare(noise, sample_rate=RATE, onset_windows=(0.04, 0.32), **SOUND).values
    assert np.nanquantile(values[:, :20], 0.99) < 1.15 * np.quantile(values[:, 100:180], 0.99)


def test_a_clipped_wave_is_no_outage():
    audio = np.array([heard(place, 0, 3, CLAPS) for place in XY.astype(int)])
    audio[:, 2 * RATE :] += (
        0.5 * np.exp(-np.arange(RATE) / 200) * np.sin(2 * np.pi * 15 * np.arange(RATE) / RATE)
    )
    assert np.isfinite(prepare(audio.clip(-0.05, 0.05), sample_rate=RATE, **SOUND).values[:, 20:-20]).all()
