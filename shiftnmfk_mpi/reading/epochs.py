"""Where a sensor was between two dates, from StationXML or from a table's dated rows."""

from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo
from typing import NamedTuple
from xml.etree.ElementTree import Element

from .cells import is_missing
from .dates import moment, order_of
from .headings import without_unit, words
from .table import Table

# A heading that is only fillers, such as "date", is a start.
_STARTS = {"start", "starttime", "startdate", "from", "since", "begin", "deployed", "installed", "ondate", ""}
_ENDS = {"end", "endtime", "enddate", "to", "until", "stop", "retrieved", "removed", "offdate"}
_FILLERS = {"date", "time", "datetime", "utc", "valid", "deployment"}
_DATES = ("startDate", "endDate")

Period = tuple[datetime | None, datetime | None]


class Epoch(NamedTuple):
    """The `place` of the sensor in one `row` of a list, from a `start` up to an `end`, either of which may be open.

    `code` is the full id of the seismic channel that it is for, and `dip` that channel's, down from the horizontal.
    It `has_response` if the file gives at least its sensitivity.
    """

    row: int
    place: tuple[float, ...]
    start: datetime | None = None
    end: datetime | None = None
    code: str = ""
    dip: float | None = None
    corrections: tuple[float, ...] = ()
    has_response: bool = False

    def seconds(self, zone: tzinfo | None = None) -> tuple[float, float]:
        """Its start and end, from 1970. Dates that state no zone are in `zone`."""
        first, last = (
            (date.replace(tzinfo=date.tzinfo or zone or UTC).timestamp() if date else open_end)
            for date, open_end in ((self.start, -float("inf")), (self.end, float("inf")))
        )
        return first, last


def stations_in(root: Element) -> dict[str, list[Epoch]]:
    """By the stations' codes: an epoch for each of a channel's, or for each of a station's that lists no channels.

    ObsPy reads the responses but not this: it is optional, and it refuses files that were typed with only the places.
    """
    found: dict[str, list[Epoch]] = {}
    rows: dict[str, int] = {}
    for network in root.iterfind("{*}Network"):
        for station in network.iterfind("{*}Station"):
            name = station.get("code", "")
            row, own = rows.setdefault(name, len(rows)), found.setdefault(name, [])
            ground = [
                float(station.findtext(f"{{*}}{axis}", "")) for axis in ("Latitude", "Longitude", "Elevation")
            ]
            for channel in station.iterfind("{*}Channel"):
                location = channel.get("locationCode", "").strip(" -")
                code = ".".join([network.get("code", ""), name, location, channel.get("code", "")])
                start, end = (_date(channel, key) or _date(station, key) for key in _DATES)
                dip = channel.findtext("{*}Dip", "").strip()
                epoch = Epoch(row, _place(channel, ground), start, end, code, float(dip) if dip else None)
                own.append(
                    epoch._replace(
                        has_response=channel.find("{*}Response/{*}InstrumentSensitivity") is not None
                    )
                )
            if station.find("{*}Channel") is None:
                start, end = (_date(station, key) for key in _DATES)
                own.append(Epoch(row, tuple(ground), start, end))
    return found


def _place(channel: Element, ground: list[float]) -> tuple[float, ...]:
    """A channel's elevation is that of its sensor. Many files repeat the station's there, and give only the depth."""
    latitude, longitude, elevation, depth = (
        float(channel.findtext(f"{{*}}{name}", "").strip() or default)
        for name, default in zip(("Latitude", "Longitude", "Elevation", "Depth"), (*ground, 0.0), strict=True)
    )
    return latitude, longitude, elevation - depth * (elevation == ground[2])


def _date(node: Element, key: str) -> datetime | None:
    if not (text := node.get(key, "").strip()):
        return None
    date = datetime.fromisoformat(text)
    return date.replace(tzinfo=date.tzinfo or UTC)


def dated_rows(table: Table, header: Sequence[str], names: Sequence[str]) -> tuple[list[Period], list[int]]:
    """Each row's period and the columns that give them, where the table has dates.

    A row with no end lasts until that sensor's next one starts. A column that is only headed "date" may be that of a
    survey, so it counts only where a name has several rows.
    """
    meanings = [
        "".join(each for each in words(without_unit(cell)) if each not in _FILLERS) for cell in header
    ]
    start, end = (
        next((i for i, meaning in enumerate(meanings) if meaning in own and header[i]), None)
        for own in (_STARTS, _ENDS)
    )
    columns = [column for column in (start, end) if column is not None]
    if not (columns and names and all(names)):
        return [], []
    is_told = len(set(names)) < len(names) or any(meanings[column] for column in columns)
    if not is_told or len(set(zip(names, table.column(columns[0]), strict=True))) < len(names):
        return [], []
    order = order_of([cell for column in columns for cell in table.column(column)])

    def date(row: int, column: int | None) -> datetime | None:
        if column is None or is_missing(cell := table.rows[row].cells[column]):
            return None
        try:
            return moment(cell, order or "")
        except ValueError:
            problem = f"{cell[:40]!r} is no date"
            if not order:
                problem += ", or may have its day or its month first"
            raise table.refusal(table.rows[row], f"{problem}; write dates as 2024-05-01T05:30:00") from None

    epochs = [Epoch(row, (), date(row, start), date(row, end)) for row in range(len(names))]
    epochs.sort(key=lambda epoch: (names[epoch.row], epoch.seconds()))
    periods: list[Period] = [(None, None)] * len(names)
    for epoch, later in zip(epochs, [*epochs[1:], None], strict=True):
        follows = later.start if later and names[later.row] == names[epoch.row] else None
        periods[epoch.row] = epoch.start, epoch.end or follows
    return periods, columns
