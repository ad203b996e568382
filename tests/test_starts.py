"""When each audio file starts: by names and metadata, in zones, and with gaps."""

import numpy as np
import pytest
from field import (
    DAWN,
    MICROPHONES,
    RATE,
    SOUND,
    SPEED,
    assert_claps,
    bext,
    clock,
    guano,
    heard,
    microphone_file,
    save,
    wamd,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from jobs import complaint, shiftnmfk
from planted import seeded, warns

from shiftnmfk_mpi import InputError, catalog, prepare

HOUR, NOISE = 3600, heard((0, 0), 0, 2, [])


def starts_of(records):
    """Of each sensor's files, in seconds after dawn."""
    index = records.recordings
    return [
        (index["start_ns"][index["sensor"] == n] / 1e9 - DAWN).round(4).tolist()
        for n in range(len(records.names))
    ]


def two(folder, names, **flags):
    """Two recorders, each with files of these names. A pair is a name and its metadata."""
    for recorder in ("left", "right"):
        for name, more in (each if isinstance(each, tuple) else (each, {}) for each in names):
            save(folder / recorder / (name if name.endswith("flac") else f"{name}.wav"), NOISE, **more)
    return prepare(folder, **flags)


@pytest.mark.parametrize(
    ("name", "after_dawn"),
    [
        ("20230610_033000", 0), ("SMA01_0+1_20230610$033007", 7), ("2023-06-10 03.30.07", 7), ("20230610T033000Z", 0),
        ("20230610T133000+1000", 0), ("2023-06-09T22-30-00-0500", 0), ("20230610T091500+05_45", 0),
        ("20230610_053000_UTC+2", 0), ("S20230610T033000250+0000", 0.25), ("20230610T033000.000500Z", 0.0005),
        ("5122.230610033002", 2), ("230610_033002", 2), ("site_20230610_0331", 60), ("6483EE3A", 2),
        ("2023-06-10/033004", 4), ("Swift_20230609_223000(-0500)", 0), ("20230609_223000_-0500", 0),
    ],
)  # fmt: skip
def test_names_as_makers_write_them(name, after_dawn, tmp_path):
    records = two(tmp_path, [name])
    assert starts_of(records) == [[after_dawn]] * 2 and "by its name" in records.timing


def test_three_digits_after_a_stamp_are_milliseconds_unless_they_count_or_name(tmp_path):
    for folder, names, starts in (
        ("ms", ["a_{}_013", "b_{}_250"], [[0.013], [0.25]]),
        ("sensors", ["x_{}_101", "x_{}_250"], [[0], [0]]),
        ("pieces", ["a_{}_001", "a_{}_002", "b_{}_001", "b_{}_002"], [[0, 2], [0, 2]]),
    ):
        files = [save(tmp_path / folder / f"{name.format(clock(0))}.wav", NOISE) for name in names]
        assert starts_of(prepare(files)) == starts, folder


MOTH = "Recorded at {} by AudioMoth 24F319055FDF2F5B at medium gain while battery was 4.1V."
DEPLOYED = "Recorded at 22:30:00 09/06/2023 (UTC-5) during deployment 94F319055FDF2F5B at medium gain."


@pytest.mark.parametrize(
    ("name", "metadata", "source", "after_dawn"),
    [
        ("20230609_223000", {"guan": guano("2023-06-09T22:30:00.125-05:00")}, "GUANO", 0.125),
        ("take", {"guan": guano("2023-06-10T03:30:01Z")}, "GUANO", 1),
        ("20230610_033000.5Z", {"guan": guano("2023-06-10T12:30:00")}, "GUANO", 0.5),
        ("20230610_090000", {"comment": MOTH.format("09:00:00 10/06/2023 (UTC+5:30)")}, "AudioMoth", 0),
        ("take.flac", {"comment": MOTH.format("00:00:03 10/06/2023 (UTC-3:30)")}, "AudioMoth", 3),
        ("20230609_223000", {"comment": DEPLOYED}, "AudioMoth", 0),
        ("20230609_223000", {"wamd": wamd("2023-06-09 22:30:00-05:00")}, "Wildlife Acoustics", 0),
        ("take", {"wamd": wamd("2023-06-10 13:00:00.250+09:30")}, "Wildlife Acoustics", 0.25),
        ("take", {"bext": bext("2023-06-1003:30:01", 12_600 * RATE + 700)}, "timecode", 0.35),
        ("20230610_033000", {"bext": bext("", 12_600 * RATE + 700)}, "timecode", 0.35),
        ("20230610_033000", {"bext": bext("2024-01-0112:00:00")}, "name", 0),
    ],
)
def test_metadata_and_names_lend_each_other_zones_dates_and_fractions(
    name, metadata, source, after_dawn, tmp_path
):
    records = two(tmp_path, [(name, metadata)])
    assert starts_of(records) == [[after_dawn]] * 2 and source in records.timing and not records.warnings


def test_a_file_without_metadata_takes_the_zone_that_the_others_show(tmp_path):
    records = two(
        tmp_path, [("20230609_223000", {"guan": guano("2023-06-09T22:30:00-05:00")}), "20230609_223010"]
    )
    assert starts_of(records) == [[0, 10]] * 2


def test_another_makers_files_do_not_take_that_zone(tmp_path):
    save(tmp_path / f"a/{clock(0)}.wav", NOISE, comment=MOTH.format("03:30:00 10/06/2023 (UTC)"))
    save(tmp_path / f"b/{clock(-HOUR)}.wav", NOISE)
    assert warns(prepare(tmp_path), "state no zone")
    records = prepare(tmp_path, timezone="-01:00")
    assert starts_of(records) == [[0]] * 2 and not records.warnings


def test_a_timecode_takes_the_day_nearest_its_files_creation_and_zero_may_be_none(tmp_path):
    late = [("take", {"bext": bext("2023-06-1100:00:01", 86_399 * RATE)})]
    assert clock(starts_of(two(tmp_path / "a", late))[0][0]) == "20230610_235959"
    for created, timecodes, starts in (
        ("03:30:00", (12_600, 0), [0, 0]),
        ("15:00:00", (1, 0), [-12_599, -12_600]),
    ):
        files = [
            save(tmp_path / f"b/{n}.wav", NOISE, bext=bext(f"2023-06-10{created}", own * RATE))
            for n, own in enumerate(timecodes)
        ]
        assert starts_of(prepare(files)) == [[own] for own in starts]


def test_makers_may_be_mixed_and_a_count_is_no_zone(tmp_path):
    names = "a/5122.230610033000", "a/5122.230610033010", "b/20230610_0330", "b/20230610_0331", "a/test"
    files = [save(tmp_path / f"{name}.wav", NOISE) for name in names]
    with pytest.raises(InputError, match=r"^\S*test\.wav: has no start"):
        prepare(files, microphone_file(tmp_path, ["a,0,0", "b,1,1"]))
    assert starts_of(prepare(files[:4])) == [[0, 10], [0, 60]]
    counted = [save(tmp_path / f"c/{clock(0)}-{n:04}.wav", NOISE) for n in (199, 200, 201)]
    assert starts_of(prepare(counted)) == [[0]] * 3


@pytest.mark.parametrize("is_listed", [False, True])
def test_takes_with_a_file_for_each_track(is_listed, tmp_path):
    for take, track in np.ndindex(2, 3):
        stamp = bext("2023-06-1003:30:00", (12_600 + 9 * take) * RATE)
        save(tmp_path / f"in/TAKE{take:04}/TAKE{take:04}_Tr{track}.wav", NOISE, bext=stamp)
    sensors = microphone_file(tmp_path, ["Tr0,0,0", "Tr1,1,1", "Tr2,2,0"]) if is_listed else None
    assert starts_of(prepare(tmp_path / "in", sensors)) == [[0, 9]] * 3


def test_stamps_that_disagree_are_reported_and_the_flag_chooses(tmp_path):
    files = [(clock(40), {"guan": guano("2023-06-10T03:30:00Z")})]
    for choice, start, believed in (
        (None, 0, "GUANO stamp"),
        ("metadata", 0, "GUANO stamp"),
        ("names", 40, "name"),
    ):
        records = two(tmp_path, files, stamps=choice)
        assert starts_of(records) == [[start]] * 2 and warns(
            records, f"by up to 40 s. The {believed} was believed"
        )
    assert two(tmp_path, files, stamps="none").start == 0


def test_pieces_that_all_carry_their_parents_metadata_go_by_their_names(tmp_path):
    parent = {"guan": guano("2023-06-10T03:30:00Z")}
    assert starts_of(two(tmp_path, [(clock(0), parent), (clock(9), parent)])) == [[0, 9]] * 2


def test_the_timezone_is_that_of_times_that_state_none(tmp_path):
    winter = ["20231029_015959", "20231029_030001"]  # Two hours apart in Oslo.
    first, second = starts_of(two(tmp_path / "a", winter, timezone="Europe/Oslo", end="2023-10-29T02:00:01"))[
        0
    ]
    assert (clock(first), second - first) == ("20231028_235959", 2 * HOUR + 2)
    assert warns(two(tmp_path / "b", ["20231029_023000"], timezone="Europe/Oslo"), "repeats or skips")
    assert starts_of(two(tmp_path / "c", ["20230610T033000Z"], timezone="+10:00")) == [[0]] * 2
    two(tmp_path / "d", [clock(-5 * HOUR)])
    said = shiftnmfk("prepare", tmp_path / "d", "--timezone", "-05:00", "-o", tmp_path / "out.h5").stdout
    assert "at 2023-06-10T03:30:00" in said and "UTC-05:00" in said
    refusal = complaint(
        shiftnmfk("prepare", tmp_path / "d", "--timezone", "Oslo", "-o", tmp_path / "x.h5", status=2)
    )
    assert "Europe/Oslo" in refusal


def test_one_dated_file_each_keeps_its_date(tmp_path):
    records = two(tmp_path, [clock(0)], start="2023-06-10T03:30:01")
    assert (records.start, records.dated) == (DAWN + 1, True)


def test_creation_times_are_starts_only_where_they_can_be(tmp_path):
    tracks = [save(tmp_path / f"a/{n}.wav", NOISE, bext=bext(f"2023-06-1003:30:0{n}")) for n in (0, 1)]
    assert prepare(tracks).values.shape[1] == 400 and warns(prepare(tracks), "give --stamps metadata")
    assert starts_of(prepare(tracks, stamps="metadata")) == [[0], [1]]
    takes = [(f"take{n}", {"bext": bext(f"2023-06-1003:30:{10 * n:02}")}) for n in (0, 1)]
    assert starts_of(two(tmp_path / "b", takes)) == [[0, 10]] * 2


def test_a_stamp_that_cannot_be_read_is_never_passed_over(tmp_path):
    assert warns(two(tmp_path / "a", ["10-06-2023 0330"]), "seems to hold a time")
    assert warns(two(tmp_path / "b", [(clock(0), {"guan": guano("yesterday")})]), "('yesterday')")
    with pytest.raises(InputError, match="time in its name cannot be read"):
        two(tmp_path / "c", ["20230610", "20230611"])
    assert two(tmp_path / "c", [], stamps="none").values.shape[1] == 800
    with pytest.raises(InputError, match=r"left/spare\.wav, .*right/spare\.wav: each has no start"):
        two(tmp_path / "d", [clock(0), clock(10), "spare"])


@pytest.mark.parametrize(
    ("lasting", "stamps", "starts", "said"),
    [(1.8, (0, 2, 4), [0, 2, 4], "gaps were kept"), (1.8, (0, 1, 3), [0, 1.8, 3.6], "seem rounded")],
)
def test_a_real_gap_is_kept_and_one_of_rounding_is_closed(lasting, stamps, starts, said, tmp_path):
    for name in "ab":
        for stamp in stamps:
            save(tmp_path / f"{name}_{clock(stamp)}.wav", NOISE[: round(lasting * RATE)])
    records = prepare(tmp_path)
    assert starts_of(records) == [starts] * 2 and warns(records, said)


def test_short_whole_clips_miss_nothing(tmp_path):
    assert not two(tmp_path, ["clip"], band=(20, 900), onset=True).warnings


def test_numbers_after_a_word_for_sensors_count_sensors(tmp_path):
    files = [save(tmp_path / f"array{a}_mic{m}.wav", NOISE) for a in (1, 2) for m in (1, 2, 3)]
    assert prepare(files).values.shape == (6, 400)


def test_one_recorder_may_have_as_many_files_as_channels(tmp_path):
    files = [save(tmp_path / f"{clock(5 * n)}.wav", np.tile(NOISE[:, None], 6)) for n in range(6)]
    assert starts_of(prepare(files, microphone_file(tmp_path))) == [[0, 5, 10, 15, 20, 25]] * 6


LAYOUTS = {
    "names": lambda name, t: (f"{name}_{clock(t)}.wav", {}),
    "zones": lambda name, t: (f"{name}/{clock(t + 9.5 * HOUR, '%Y%m%dT%H%M%S.%f')}+0930.flac", {}),
    "days": lambda name, t: (f"{name}/{clock(t, '%Y%m%d')}/{clock(t)}.WAV", {}),
    "guano": lambda name, t: (
        f"{name}/Data/{round(1e3 * t) % 99991:05}.wav", {"guan": guano(clock(t - HOUR, "%Y-%m-%dT%H:%M:%S.%f-01:00"))},
    ),
    "moth": lambda name, t: (
        f"{name}/{clock(t + 2 * HOUR)}.WAV", {"comment": MOTH.format(clock(t + 2 * HOUR, "%H:%M:%S %d/%m/%Y (UTC+2)"))},
    ),
    "timecode": lambda name, t: (
        f"{name}/T{round(1e3 * t) % 99991}.wav",
        {"bext": bext(clock(t, "%Y-%m-%d%H:%M:%S"), round((DAWN + t) % 86400 * RATE))},
    ),
}  # fmt: skip


@settings(seeded, max_examples=10)
@given(
    st.sampled_from(sorted(LAYOUTS)),
    st.lists(st.sampled_from([9, 60, 3600, 40_000]), max_size=2),
    st.integers(0, 999),
)
@pytest.mark.slow
def test_one_scene_gives_the_same_events_however_it_is_cut_named_and_scheduled(
    tmp_path_factory, layout, pauses, seed
):
    """Each recorder cuts each spell of 8 s at moments of its own, which may fall within an arrival."""
    folder, rng, spells = tmp_path_factory.mktemp("cut"), np.random.default_rng(seed), np.cumsum([0, *pauses])
    claps = [
        (start + time, perch) for start in spells for time, perch in ((1.2, 0), (3.1, 1), (5.0, 0), (6.4, 1))
    ]
    for name, place in MICROPHONES.items():
        for start in spells.tolist():
            cuts = np.sort(rng.choice([2, 4, 6], rng.integers(4), replace=False) * 1.0)
            cuts = np.rint(RATE * (cuts + rng.uniform(-0.45, 0.45, len(cuts)))).astype(int)
            for first, piece in zip([0, *cuts], np.split(heard(place, start, 8, claps), cuts), strict=True):
                path, metadata = LAYOUTS[layout](name, start + first / RATE)
                save(folder / "in" / path, piece, **metadata)
    assert_claps(catalog(prepare(folder / "in", microphone_file(folder), **SOUND), speed=SPEED), claps)
