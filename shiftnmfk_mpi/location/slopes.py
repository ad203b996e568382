"""How the site's unknowns move each arrival, and so what errors they leave in it."""

from dataclasses import replace

import numpy as np

from ..medium import Array
from .fitting import Delays
from .priors import Prior


def site_slopes(array: Array, times: np.ndarray, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The unknowns (rows, U) on which each row depends, and the slopes (K, rows, U) of its arrivals by them.

    They are for sources with these travel `times` (K, rows), whose `gradients` (K, rows, dims) are by their points.
    """
    assert array.site is not None
    own, frame = array.site.parts(np.arange(len(array.site.values))), array.told.frame
    # A flat array stays flat. Nothing tells a move across it from the sides on which the sources are.
    gradients = gradients - gradients @ frame.flat_directions.T @ frame.flat_directions
    terms: list[tuple] = [
        (own.slower[array.rows // array.size, None], times[..., None]),
        (np.tile(own.wind, (len(array.rows), 1)), -array.wind_delay * frame.sensors[:, :2]),
        # To move a sensor is to move its sources the other way.
        (own.moves[array.stations, : frame.dims], -gradients / frame.radius),
        (own.late.ravel()[array.rows, None], array.told.samples_per_unit),
    ]
    slopes = [np.broadcast_to(slope, (len(times), *unknowns.shape)) for unknowns, slope in terms]
    return np.hstack([unknowns for unknowns, _ in terms]), np.concatenate(slopes, axis=2)


def on_site(array: Array, delays: Delays, points: np.ndarray, heights: np.ndarray, prior: Prior) -> Delays:
    """For sources near these `points` and at these `heights`, with the errors that those and the site leave open."""
    lengths, gradients = array.rays.traced(points, heights)
    # By the square of the height, as in the joint fit.
    draws = (array.slowness * np.hypot(prior.height**2, heights[:, None] ** 2) / (2 * lengths))[..., None]
    site, spent = array.site, 0.0
    if site and site.draws is not None:
        unknowns, slopes = site_slopes(array, array.slowness * lengths, array.slowness * gradients)
        of_site = np.einsum("knu,nud->knd", slopes, site.draws[unknowns])
        draws, spent = np.concatenate([draws, of_site / np.sqrt(of_site.shape[2])], axis=2), site.spent
    return replace(delays, heights=heights, spent=spent, site_errors=draws @ draws.swapaxes(1, 2))
