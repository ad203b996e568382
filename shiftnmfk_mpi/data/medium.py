"""The speeds and the wind that a job fitted, as summary.json and the closing lines give them."""

from typing import Any

import numpy as np

from .site import Site


def fitted_medium(site: Site, speeds: tuple[float | None, ...]) -> dict[str, Any]:
    """For the waves' `speeds` that the `site` is relative to. Under layers those are None, and factors are given."""
    found: dict[str, Any] = {}
    for name, speed, slower, std in zip(
        ("speed", "s_speed"), speeds, site.fitted.slower, site.errors.slower, strict=False
    ):
        name, value = name if speed else f"{name}_factor", (speed or 1.0) * float(np.exp(-slower))
        found |= {name: value, f"{name}_std": value * float(std)}
    if site.errors.wind.any():
        found |= {"wind": site.fitted.wind.tolist(), "wind_std": site.errors.wind.tolist()}
    return found
