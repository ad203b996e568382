"""The location stage: fit, sample, and say what is and is not known."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..data.doubts import Doubt, doubt
from ..data.location import Location, Place
from ..medium import Array, Rays
from ..settings.run import AMPLITUDE_EXPONENTS, AnalysisSettings
from ..support.columns import table_of
from .amplitudes import strengths, with_amplitudes
from .checks import better_slowness, coinciding, fits_reversed, twins
from .describe import describe_place, describe_posterior
from .fitting import Delays, Fitted, fit_positions, with_site_errors
from .joint import Joint
from .paper import fit_as_published
from .posterior import on_one_side, quick_samples, rival_point, sample_posterior
from .priors import Prior
from .slopes import on_site
from .weighing import fitted_site

# Weights that miss the amplitude law by more than this, in their logarithm, do not follow it.
LAW_FAILS = 0.4
# With a start near the source, the others serve only to find a second place that fits.
_STARTS_NEARBY = 4


def locate(
    array: Array, delays: Delays, W: np.ndarray, W_error: np.ndarray, settings: AnalysisSettings,
    rng: np.random.Generator, prior_for: Callable[[Array], Prior] | None = None,
) -> Location:  # fmt: skip
    """Place the sources from their `delays`, and from their weights (n, K) if an amplitude law is given.

    With `prior_for`, the site is fitted too.
    """
    rays, speed, site = array.rays, array.told.medium.speed, None
    own_speeds = settings.speed_per_source and speed is None
    placed, doubts = _placeable(delays.heard, rays.dims, own_speeds, speed is None)
    places = [Place(doubtful=True)] * len(placed)
    if not placed.any():
        return Location(tuple(places), doubts=doubts)
    delays, W, W_error = delays.of_sources(placed), W[:, placed], W_error[:, placed]
    speeds = 0 if speed is not None else int(placed.sum()) if own_speeds else 1

    fitted = fit_positions(rays, delays, speeds, settings.location_starts, rng)
    if fits_reversed(fitted, delays, settings.location_starts, rng):
        return Location(tuple(places), doubts=[*doubts, doubt("reversed")])
    if prior_for and not own_speeds:
        array, delays, points = _on_fitted_site(array, delays, fitted, prior_for)
        rays, site = array.rays, array.site
        fitted = fit_positions(rays, delays, speeds, settings.location_starts // 3, rng, points)
    if (asked := None if site else better_slowness(fitted, delays)) is not None:
        doubts.append(doubt("other speed", factor=(rays.slowness or asked) / asked))
    outvoted = False
    if settings.errors == "restarts":
        fitted, outvoted = fit_as_published(fitted, delays, settings.location_starts, rng)
        if outvoted:
            doubts.append(doubt("outvoted"))
    if settings.amplitude_law != "none":
        fitted, scatter = with_amplitudes(fitted, W, W_error, AMPLITUDE_EXPONENTS.get(settings.amplitude_law))
        if scatter > LAW_FAILS:
            doubts.append(doubt("amplitude law", miss=np.expm1(scatter)))
    likelihood = fitted.likelihood
    fitted = replace(fitted, parameters=on_one_side(likelihood, fitted.parameters))
    chains = sample_posterior(with_site_errors(fitted, delays), fitted.parameters, settings.chain_steps, rng)
    samples = chains.samples.reshape(-1, len(fitted.parameters))

    sources = np.flatnonzero(placed).tolist()
    for k, source in enumerate(sources):
        rival = rival_point(fitted, k, likelihood.points(samples)[:, k])
        place, own = describe_place(array, fitted, delays, samples, rival, k)
        if speed is not None:  # As given, without the rounding of the array's units.
            assert place.position is not None
            local = array.told.medium.speed_at(
                place.position[2] if rays.dims == 3 else rays.frame.elevations.mean()
            )
            place = replace(place, speed=local, speed_interval=np.array([local, local]))
        places[source] = replace(place, doubtful=place.doubtful or asked is not None or outvoted)
        doubts += [replace(each, sources=(source + 1,)) for each in own]
    for _, k in coinciding(fitted):
        doubts.append(doubt("twin", sources[k]))
        places[sources[k]] = replace(places[sources[k]], doubtful=True)
    exponent = None
    if likelihood.amplitudes is not None:
        exponent = float(likelihood.exponent(fitted.parameters))
        found = strengths(likelihood, fitted.parameters, fitted.used / (W_error**2 + 0.01))
        for source, strength in zip(sources, found, strict=True):
            places[source] = replace(places[source], strength=float(strength))
    if not chains.converged:
        doubts.append(doubt("chains", r_hat=chains.r_hat.max(), size=chains.effective.min()))
    posterior = describe_posterior(array, likelihood, chains, np.add(sources, 1))
    pairs = tuple((sources[j], sources[k]) for j, k in twins(fitted, delays))
    return Location(tuple(places), posterior, exponent, doubts, pairs, site=site)


def _on_fitted_site(
    array: Array, delays: Delays, fitted: Fitted, prior_for: Callable[[Array], Prior]
) -> tuple[Array, Delays, np.ndarray]:
    """The array and the delays as the joint fit of the `fitted` sources leaves them, and its points.

    A speed that was not given stays an unknown of the sources' own posterior, so the site is that for the likeliest.
    """
    likelihood, count = fitted.likelihood, delays.tau.shape[1]
    known = array.with_speed(float(array.rays.speeds(likelihood.slownesses(fitted.parameters))[0]))
    seen = table_of(
        at=np.zeros(count), score=np.ones(count), point=likelihood.points(fitted.parameters),
        picks=np.where(delays.heard, delays.tau, np.nan).T, pick_std=delays.std.T,
    )  # fmt: skip
    fit = fitted_site(Joint.start(known, prior_for(known), seen, np.arange(count)))
    site = fit.site
    if not array.told.slowness:
        array, site = replace(array, assumed_slowness=fit.slowness), site.at_its_speed()
    array = replace(array, site=site)
    return array, on_site(array, delays, fit.points, fit.heights, fit.prior), fit.points


def fit_near(rays: Rays, delays: Delays, near: np.ndarray, rng: np.random.Generator) -> Fitted:
    """One source at a known speed, from a point `near` it."""
    fitted = fit_positions(rays, delays, 0, _STARTS_NEARBY, rng, near[None])
    return replace(fitted, parameters=on_one_side(fitted.likelihood, fitted.parameters))


def locate_one(
    array: Array, delays: Delays, near: np.ndarray, rng: np.random.Generator
) -> tuple[Place, list[Doubt], Fitted]:
    """As `fit_near`, with its posterior and its doubts, in a hundredth of the time that `locate` takes."""
    fitted = fit_near(array.rays, delays, near, rng)
    samples = quick_samples(with_site_errors(fitted, delays), fitted.parameters, rng)
    return *describe_place(array, fitted, delays, samples, rival_point(fitted, 0, samples), 0), fitted


def _placeable(
    heard: np.ndarray, dims: int, own_speeds: bool, speed_unknown: bool
) -> tuple[np.ndarray, list[Doubt]]:
    """Which sources have as many delays as unknowns, and a doubt about each of the others."""
    spare = heard.sum(axis=0) - 1 - dims - own_speeds
    placed = spare >= 0
    if speed_unknown and not own_speeds and not spare[placed].any():
        placed[:] = False

    needed = dims + 1 + speed_unknown
    return placed, [
        doubt("unplaced", k, heard=heard[:, k].sum(), needed=needed) for k in np.flatnonzero(~placed).tolist()
    ]
