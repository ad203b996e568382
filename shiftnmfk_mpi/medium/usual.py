"""The speeds that waves usually have, by the kind of the recordings."""

from ..data.records import METRES, Records
from ..settings.run import MediumSettings

# In metres a second. Air from frost to a hot day with wind, and fresh or salt water; then loose soil to the mantle.
_FLUIDS = {"air": (290.0, 390.0), "water": (1380.0, 1620.0)}
_GROUND = {"the ground": (150.0, 9000.0)}
_IN_AIR, _IN_ROCK = 343.0, 3000.0


def usual_speed(head: Records, medium: MediumSettings) -> float:
    """Of the slowest wave, in the sensors' unit of length: as it is given, or else a guess."""
    if given := medium.s_speed or medium.speed:
        return given
    metres = METRES[(head.sensors and head.sensors.length_unit) or "m"]
    if medium.layers:
        speeds = sorted(row[-1] for row in medium.layers if row[-1]) or [medium.layers[0][1]]
        return speeds[len(speeds) // 4] / metres
    return (_IN_ROCK if head.in_ground else _IN_AIR) / metres


def is_air(head: Records, speed: float) -> bool:
    """Whether these recordings came through air, by their `speed`. Coordinates with no unit are metres or feet."""
    unit, (low, high) = head.sensors and head.sensors.length_unit, _FLUIDS["air"]
    in_metres = [speed * METRES[each] for each in ([unit] if unit else ["m", "ft"])]
    return not head.in_ground and any(low < each < high for each in in_metres)


def unsuited(records: Records, speed: float, std: float) -> str:
    """In words, the speeds that suit these recordings, if a fitted `speed` is far from all of them.

    Coordinates that name no unit may be in any.
    """
    media, unit = _GROUND if records.in_ground else _FLUIDS, records.sensors and records.sensors.length_unit
    if not records.prepared or any(
        low < (speed + 2 * std) * metres and (speed - 2 * std) * metres < high
        for low, high in media.values()
        for metres in ([METRES[unit]] if unit else METRES.values())
    ):
        return ""
    return " or ".join(f"{name} ({low:g} to {high:g} m/s)" for name, (low, high) in media.items())
