"""The location stage: fit, sample, and say what is and is not known."""

from dataclasses import replace

import numpy as np

from ..settings.run import AMPLITUDE_EXPONENTS, AnalysisSettings
from .amplitudes import strengths, with_amplitudes
from .doubts import better_slowness, coinciding, fits_reversed, twins
from .fitting import Delays, fit_positions
from .located import Location, Place
from .paper import fit_as_published
from .places import Frame, describe_place, describe_posterior
from .posterior import on_one_side, rival_point, sample_posterior

# Weights that miss the amplitude law by more than this, in their logarithm, do not follow it.
LAW_FAILS = 0.4


def locate(
    frame: Frame, delays: Delays, W: np.ndarray, W_doubt: np.ndarray, speed: float | None,
    settings: AnalysisSettings, rng: np.random.Generator,
) -> Location:  # fmt: skip
    """Place the sources from their `delays`, and from their weights (n, K) if an amplitude law is given."""
    array, count = frame.array, delays.tau.shape[1]
    slowness = None if speed is None else array.slowness(speed / frame.samples_per_unit)
    own_speeds = settings.speed_per_source and speed is None
    placed, warnings = _placeable(delays.heard, array.dims, own_speeds, speed is None)
    places = [Place(doubtful=True)] * count
    if not placed.any():
        return Location(tuple(places), warnings=warnings)
    delays, W, W_doubt = delays.of_sources(placed), W[:, placed], W_doubt[:, placed]
    speeds = 0 if speed is not None else int(placed.sum()) if own_speeds else 1

    fitted = fit_positions(array, delays, slowness, speeds, settings.location_starts, rng)
    if fits_reversed(fitted, delays, settings.location_starts, rng):
        warnings.append(
            "The delays fit the geometry only with time reversed: the farthest sensors hear each source first. "
            "No position is given. Run again with --reverse-time, into a new folder."
        )
        return Location(tuple(places), warnings=warnings)
    if (asked := better_slowness(fitted)) is not None:
        warnings.append(
            f"The delays fit a speed of {frame.speeds(np.array(asked)):.4g} far better than the given {speed:g}, "
            "so every position is doubtful. Check --speed and --rate, or leave the speed out."
        )
    if settings.errors == "restarts":
        fitted = fit_as_published(fitted, delays, settings.location_starts, rng)
    if settings.amplitude_law != "none":
        fitted, scatter = with_amplitudes(fitted, W, W_doubt, AMPLITUDE_EXPONENTS.get(settings.amplitude_law))
        if scatter > LAW_FAILS:
            warnings.append(
                f"The weights miss the amplitude law by about {np.expm1(scatter):.0%}, so the strengths are "
                "doubtful: check the sensors' gains, or try --amplitude-law fit."
            )
    likelihood = fitted.likelihood
    fitted = replace(fitted, parameters=on_one_side(likelihood, fitted.parameters))
    chains = sample_posterior(likelihood, fitted.parameters, settings.chain_steps, rng)
    samples = chains.samples.reshape(-1, len(fitted.parameters))

    numbers = np.flatnonzero(placed) + 1
    for k, number in enumerate(numbers):
        rival = rival_point(fitted, k, likelihood.points(samples)[:, k])
        place, doubts = describe_place(frame, fitted, delays, samples, rival, k)
        if speed is not None:  # As given, without the rounding of the array's units.
            place = replace(place, speed=speed, speed_interval=np.array([speed, speed]))
        places[number - 1] = replace(place, doubtful=place.doubtful or asked is not None)
        warnings += [f"Source {number}: {doubt}" for doubt in doubts]
    for pair in coinciding(fitted):
        first, second = numbers[list(pair)]
        warnings.append(
            f"Sources {first} and {second} lie in one place, so they may be one that moves, turns or echoes."
        )
        places[second - 1] = replace(places[second - 1], doubtful=True)
    exponent = None
    if likelihood.amplitudes is not None:
        exponent = float(likelihood.exponent(fitted.parameters))
        found = strengths(likelihood, fitted.parameters, fitted.used / (W_doubt**2 + 0.01))
        for number, strength in zip(numbers, found, strict=True):
            places[number - 1] = replace(places[number - 1], strength=float(strength))
    if not chains.converged:
        warnings.append(
            f"The Markov chains have not converged (R-hat {chains.r_hat.max():.2f}, effective size "
            f"{chains.effective.min():.0f}), so the error bars are rough: analyze again with more --chain-steps."
        )
    pairs = tuple((int(numbers[j]) - 1, int(numbers[k]) - 1) for j, k in twins(fitted, delays))
    return Location(
        tuple(places), describe_posterior(frame, likelihood, chains, numbers), exponent, warnings, pairs
    )


def _placeable(
    heard: np.ndarray, dims: int, own_speeds: bool, speed_unknown: bool
) -> tuple[np.ndarray, list[str]]:
    """Which sources have as many delays as unknowns, and a warning for each of the others."""
    spare = heard.sum(axis=0) - 1 - dims - own_speeds
    placed = spare >= 0
    needed = dims + 1 + speed_unknown
    if speed_unknown and not own_speeds and not spare[placed].any():
        placed[:] = False
    cure = ", or give " + " or ".join(["--speed"] * speed_unknown + ["--dims 2"] * (dims == 3))
    return placed, [
        f"Source {k + 1} has no position: too few sensors hear it ({heard[:, k].sum()}, where its unknowns need "
        f"{needed}). Add sensors{cure if speed_unknown or dims == 3 else ''}."
        for k in np.flatnonzero(~placed)
    ]
