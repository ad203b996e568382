"""How wrong users usually are about a site, before any event is heard. The joint fit adds heavy tails."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..data.records import Records
from ..data.site import Site
from ..medium import Array
from ..medium.usual import is_air
from ..settings import MediumSettings

# Shares of a speed.
_SPEED = 0.03  # Air that is 17 degrees colder is so much slower. The ground's larger errors are in the tails.
_WIND = 0.01  # 3.4 m/s.
# How much the speed and the wind of one hour differ from those of a whole archive.
_HOURLY_SPEED = 0.01
_HOURLY_WIND = 0.006
# Shares of the array's width, and of the time to cross it. The fit measures both anew.
_SURVEY = 0.001
_CLOCK_OFFSET = 0.0005
_STATION_DELAY = 0.004
USUAL_HEIGHT = 0.3  # Of a source above sensors that have no heights, in radii of the array.
# In the logarithm of a speed that is not given: before any sound is heard, and once the scan has found one.
_UNKNOWN_SPEED = 2.0
_LEARNT_SPEED = 0.12
_LOOSER = 5.0


@dataclass(frozen=True)
class Prior:
    """The `centre` and the `scales` of a site's unknowns, laid out as its values. A scale of zero holds one.

    Sources are about this `height` above the plane of the sensors, in the frame. A path is about `path_error` samples
    off its predicted time, and the picks' errors are `pick_factor` times their stated ones.
    """

    centre: Site
    scales: np.ndarray
    path_error: float
    pick_factor: float = 1.0
    height: float = 0.0
    is_speed_told: bool = True

    @classmethod
    def holding(cls, array: Array) -> "Prior":
        """With the site as the `array` has it. Only a speed that nothing has told is free."""
        site = array.site or Site.as_told(array.size, array.told.waves)
        scales = np.zeros(len(site.values))
        site.parts(scales).slower[0] = 0.0 if array.told.slowness else _UNKNOWN_SPEED
        return cls(site, scales, float(array.told.path_error(array.slowness)))

    @classmethod
    def usual(cls, array: Array, head: Records, medium: MediumSettings) -> "Prior":
        """For an `array` of these records, whose speed was given or learnt."""
        told, site = array.told, Site.as_told(array.size, array.told.waves)
        assert told.slowness and told.medium.speed
        scales, crossing = np.zeros(len(site.values)), told.slowness * told.width / told.samples_per_unit
        (slower, wind, moves, late), in_air = site.parts(scales), is_air(head, told.medium.speed)
        if not (is_told := bool(medium.speed or medium.layers)):
            slower[:] = _LEARNT_SPEED
        elif not medium.exact_speed:
            slower[:] = _SPEED
        # A station that is higher than was said is only late, and the layers' tables are for its given height.
        moves[:, : 2 if head.in_ground or medium.layers else told.dims] = (
            _SURVEY * told.frame.diameter * told.frame.radius
        )
        # A wind delays each sensor by a steady amount, so clocks that were learnt have taken it up.
        if not (head.clocks and head.clocks.is_learnt):
            late[:] = crossing * (_STATION_DELAY if head.in_ground else _CLOCK_OFFSET)
            wind[:] = _WIND * told.medium.speed if in_air and not medium.exact_speed else 0.0
        has_height = in_air and len(array.sensors.axes) == 2 and medium.dims is None
        height = USUAL_HEIGHT if has_height else 0.0
        return cls(site, scales, float(told.path_error(told.slowness)), height=height, is_speed_told=is_told)

    @property
    def sizes(self) -> np.ndarray:
        return np.append(self.scales, [self.path_error, self.pick_factor, self.height**2])

    @property
    def told_of_medium(self) -> list[np.ndarray]:
        """The numbers of the speeds, and of the wind, where they are free but have a value to be held to."""
        own = self.centre.parts(np.arange(len(self.scales)))
        told = [own.slower, own.wind] if self.is_speed_told else [own.wind]
        return [each for each in told if self.scales[each].all()]

    def loosened(self) -> dict[str, Any]:
        """The sizes that change to leave the speeds, the wind and the heights all but free."""
        scales = self.scales.copy()
        own = self.centre.parts(scales)
        own.slower[:], own.wind[:] = _LOOSER * own.slower, _LOOSER * own.wind
        return {"scales": scales, "height": np.sqrt(_LOOSER) * self.height}

    def after_swaps(self, array: Array) -> "Prior":
        """A sensor at another's place is where that one was surveyed."""
        if not self.centre.parts(self.scales).moves.any():
            return self
        centre, surveyed = (
            self.centre.with_values(self.centre.values.copy()),
            array.sensors.positions[: array.size],
        )
        centre.fitted.moves[:, : surveyed.shape[1]] = surveyed[array.whose_places()] - surveyed
        return replace(self, centre=centre)

    @property
    def has_weather(self) -> bool:
        return bool(self.centre.parts(self.scales).wind.any())

    def of_places(self, site: Site) -> "Prior":
        """With this `site` held, so that only the sources are fitted."""
        return replace(self, centre=site, scales=np.zeros(len(self.scales)))

    def of_an_hour(self, site: Site) -> "Prior":
        """With only the weather free, around that of this `site`."""
        hourly = self.of_places(site)
        own = site.parts(hourly.scales)
        own.slower[:], own.wind[:] = _HOURLY_SPEED, site.parts(self.scales).wind * _HOURLY_WIND / _WIND
        return hourly
