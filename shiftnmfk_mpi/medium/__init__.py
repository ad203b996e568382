"""How long a wave takes from a point to each sensor. Every stage asks `Rays`, whatever the medium is."""

from .frame import SensorFrame
from .rays import Rays, rays_for, travel_times

__all__ = ["Rays", "SensorFrame", "rays_for", "travel_times"]
