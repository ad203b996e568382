"""How long a wave takes from a point to each sensor. Every stage asks an `Array` or its `Rays`, whatever the medium."""

from .array import Array
from .frame import SensorFrame
from .rays import Rays, rays_for, travel_times

__all__ = ["Array", "Rays", "SensorFrame", "rays_for", "travel_times"]
