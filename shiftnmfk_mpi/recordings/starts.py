"""The one rule for when an audio file starts.

A file's metadata outrank its name. Stamps that agree lend each other the zone and the fractions of a second, and those
that disagree are reported. A time that states no zone is in that of --timezone, or in the one that its recorder shows.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from itertools import pairwise
from typing import NamedTuple

from ..support.selecting import is_dated, utc_text
from ..support.wording import brief_list, counted, duration_text
from .clip import Clip
from .stamps import COMMENT, CREATED, DAY_NS, GUANO, NAME, PRE_ROLL_NS, SECOND_NS, TIMECODE, WAMD, Stamp

_METADATA = (TIMECODE, GUANO, WAMD, COMMENT)
_RANKS = {None: (*_METADATA, NAME), "names": (NAME, *_METADATA), "metadata": (*_METADATA, CREATED, NAME)}
# A timecode of zero is what a writer leaves that has none, so it counts last, and only beside others near zero.
_ZERO = "zero"
_QUARTER_NS = 900 * SECOND_NS  # Zones differ by whole quarters of an hour.
_MOST_QUARTERS = 56
# A recorder may take a second between naming a file and starting it.
_SAME_START = 1.001


class Start(NamedTuple):
    """In nanoseconds, to a `resolution` in seconds, by a `source` that `states_zone` or not.

    `ahead` is by how many seconds the file's name was found to run ahead of UTC, and `rival` is a stamp that disagrees.
    """

    ns: int
    resolution: float
    source: str
    states_zone: bool
    ahead: int | None = None
    rival: Stamp | None = None


@dataclass(frozen=True)
class Rule:
    """With the `preferred` kind of stamp and the `zone` of the flags."""

    preferred: str | None
    zone: tzinfo | None

    def starts(self, series: Sequence[Sequence[Clip]]) -> dict[Clip, Start]:
        """Of those of each recorder's clips that have a stamp."""
        found = {}
        last_resorts = _last_resorts(series)
        for own in series:
            # Pieces that were cut from one file may all carry its metadata.
            ranks = [source for source in _RANKS[self.preferred] if _tells_apart(own, source, 0.0)]
            ranks = ranks or list(_RANKS[self.preferred])
            if not all(_in_order(clip, ranks) for clip in own):
                ranks += last_resorts
            starts = {clip: self._start(stamps) for clip in own if (stamps := _in_order(clip, ranks))}
            shown = {start.ahead for start in starts.values() if start.ahead is not None}
            for clip, start in starts.items():
                if len(shown) == 1 and start.source == NAME and not start.states_zone:
                    start = start._replace(ns=start.ns - min(shown) * SECOND_NS, states_zone=True)
                found[clip] = start
        return found

    def _start(self, stamps: list[Stamp]) -> Start:
        dated = [self._utc_ns(stamp) for stamp in stamps if is_dated(self._utc_ns(stamp) / 1e9)]
        stamps = [_on_day_of(stamp, dated[0]) for stamp in stamps] if dated else stamps
        lead, *others = stamps
        others = [stamp for stamp in others if stamp.source != CREATED]
        agreeing = [lead, *(stamp for stamp in others if self._agree(lead, stamp))]
        exact = min(agreeing, key=lambda stamp: stamp.resolution)
        zoned = next((stamp for stamp in agreeing if stamp.offset is not None), exact)
        ns = self._utc_ns(exact) + _in_quarters(self._utc_ns(zoned) - self._utc_ns(exact))
        local = [self._utc_ns(own) for own in agreeing if own.source == NAME and own.offset is None]
        return Start(
            ns, exact.resolution, lead.source, zoned.offset is not None,
            _in_quarters(local[0] - ns) // SECOND_NS if local and zoned.offset is not None and not self.zone else None,
            next((stamp for stamp in others if stamp not in agreeing), None),
        )  # fmt: skip

    def _agree(self, one: Stamp, other: Stamp) -> bool:
        """Where just one states its zone, the other may be in that too, or in any if no flag speaks for it."""
        apart = self._utc_ns(one) - self._utc_ns(other)
        if self.preferred != "names" and (one.offset is None) != (other.offset is None):
            if self.zone:
                apart = min(apart, (one.wall_ns or 0) - (other.wall_ns or 0), key=abs)
            elif abs(apart) <= _MOST_QUARTERS * _QUARTER_NS:
                apart -= _in_quarters(apart)
        return abs(apart) / 1e9 <= max(one.resolution, other.resolution, _SAME_START)

    def _utc_ns(self, stamp: Stamp) -> int:
        assert stamp.wall_ns is not None
        return stamp.wall_ns - SECOND_NS * (self._offsets(stamp)[0] if stamp.offset is None else stamp.offset)

    def _offsets(self, stamp: Stamp) -> list[int]:
        """The zone's at this reading of a clock: two unlike ones in the hour in which summer time begins or ends."""
        seconds = (stamp.wall_ns or 0) // SECOND_NS
        if not (self.zone and is_dated(seconds)):
            return [0, 0]
        wall = datetime.fromtimestamp(seconds, UTC)
        return [round(seconds - wall.replace(tzinfo=self.zone, fold=fold).timestamp()) for fold in (0, 1)]

    def account(self, starts: dict[Clip, Start]) -> str:
        """Which sources were believed, with one file's start to check them by."""
        sources = Counter(start.source for start in starts.values())
        by = " and ".join(
            f"its {name}" + (f" ({counted(n, 'file')})" if len(sources) > 1 else "")
            for name, n in sources.items()
        )
        clip, first = min(starts.items(), key=lambda pair: (not is_dated(pair[1].ns / 1e9), pair[1].ns))
        if not is_dated(first.ns / 1e9):
            return f"Each file starts by {by}, with no date"
        stated = {start.states_zone for start in starts.values()}
        taken = f"taken as {self.zone}" if self.zone else "taken as UTC (see --timezone)"
        zone = (
            ("in the zone that it states" if True in stated else "")
            + (" or else " if len(stated) > 1 else "")
            + (taken if False in stated else "")
        )
        return f"Each file starts by {by}, {zone}: {clip.path.name} at {utc_text(first.ns / 1e9)}"

    def doubts(self, clips: Sequence[Clip], starts: dict[Clip, Start]) -> Iterator[str]:
        """About stamps that were not read, not used or not believed, and about zones."""
        unread = [(clip, stamp) for clip in clips for stamp in clip.stamps if stamp.wall_ns is None]
        for source in dict.fromkeys(stamp.source for _, stamp in unread):
            own = [(clip, stamp) for clip, stamp in unread if stamp.source == source]
            yield (
                f"the {source} of {_names([clip for clip, _ in own])} seems to hold a time ({own[0][1].text!r}), which "
                "could not be read and was not used; if it matters, name the files as A_20240501_053000.wav"
            )
        if rivals := [(clip, start, start.rival) for clip, start in starts.items() if start.rival]:
            most = max(abs(start.ns - self._utc_ns(rival)) for _, start, rival in rivals) / 1e9
            _, start, rival = rivals[0]
            yield (
                f"the {start.source} and the {rival.source} of {_names([own[0] for own in rivals])} disagree, by up to "
                f"{duration_text(most)}. The {start.source} was believed; choose with --stamps names or metadata"
            )
        unused = [clip for clip in clips if clip not in starts and _in_order(clip, [CREATED])]
        if unused:
            yield (
                f"{_names(unused)} were created at different times, which were not taken for their starts; if they "
                "are, give --stamps metadata"
            )
        local = [clip for clip, start in starts.items() if not start.states_zone]
        if not self.zone and 0 < len(local) < len(starts):
            yield f"{_names(local)} state no zone, unlike other files, and were taken as UTC; if not, give --timezone"
        if twice := [
            c for c in local if len(set(self._offsets(_in_order(c, [starts[c].source, _ZERO])[0]))) > 1
        ]:
            yield (
                f"{_names(twice)} start in an hour that {self.zone} repeats or skips, and were taken on the clock of "
                "before the change; if the recorders never changed theirs, give --timezone as an offset such as +01:00"
            )


def _last_resorts(series: Sequence[Sequence[Clip]]) -> list[str]:
    """The sources that may time a recorder whose files do not all have a better stamp."""
    clips, sources = [clip for own in series for clip in own], []
    created, timecodes = (
        {clip: own.wall_ns or 0 for clip in clips for own in _in_order(clip, [source])}
        for source in (CREATED, TIMECODE)
    )
    if any(min(ns % DAY_NS, -ns % DAY_NS) < PRE_ROLL_NS for ns in timecodes.values()):
        sources.append(_ZERO)
    # Tracks that are exported one after another have unlike creation times, and start together all the same.
    if (
        len(set(created.values())) == 1
        or any(_tells_apart(own, CREATED, 0.5) for own in series if len(own) > 1)
        or any(abs(ns - created[clip]) < PRE_ROLL_NS for clip, ns in timecodes.items() if clip in created)
    ):
        sources.append(CREATED)
    return sources


def _in_order(clip: Clip, ranks: Sequence[str]) -> list[Stamp]:
    """Its stamps that could be read, from these sources."""
    own = {
        _ZERO if stamp.source == TIMECODE and not stamp.resolution else stamp.source: stamp
        for stamp in clip.stamps
        if stamp.wall_ns is not None
    }
    return [own[source] for source in ranks if source in own]


def _tells_apart(own: Sequence[Clip], source: str, least: float) -> bool:
    """Whether a source gives some of a recorder's files starts, each over a `least` share of a file after the last."""
    times = sorted(
        ((stamp.wall_ns or 0) / 1e9 - (stamp.offset or 0), clip.duration)
        for clip in own
        for stamp in _in_order(clip, [source])
    )
    steps = pairwise(times)
    return bool(times) and all(later - start > least * duration for (start, duration), (later, _) in steps)


def _on_day_of(stamp: Stamp, ns: int) -> Stamp:
    """A time of day takes the date that brings it nearest to `ns`."""
    wall = stamp.wall_ns or 0
    if stamp.source != TIMECODE or is_dated(wall / 1e9):
        return stamp
    return stamp._replace(wall_ns=wall + round((ns - wall) / DAY_NS) * DAY_NS)


def _in_quarters(ns: int) -> int:
    return round(ns / _QUARTER_NS) * _QUARTER_NS


def _names(clips: Sequence[Clip]) -> str:
    return brief_list([f"{clip.path.absolute().parent.name}/{clip.path.name}" for clip in clips], 3)
