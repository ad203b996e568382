"""What the ranks do with one window of the waveforms. Times are in samples of the archive, unless they are in ticks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data.events import NONE
from ..data.window import Extent
from ..support.columns import columns_of, table_from, table_of, with_columns
from .amplitudes import amplitudes
from .matching import Match, match
from .responses import Responses
from .search import Bank, levelled, search, unclaimed
from .seismograms import Layout, Seismograms
from .templates import nearest

_TRIED_TEMPLATES = 6  # An event of the scan is compared with the nearest.
# The templates may add this share to the false events that are accepted.
TEMPLATE_SHARE = 0.25


def snippets(layout: Layout, extent: Extent, marks: np.ndarray) -> np.ndarray:
    """Of events with these `marks` (E, rows), as `templates_of` takes them."""
    seismograms = Seismograms(layout, extent.parts)
    ticks = np.rint(seismograms.ticks(marks)).astype(int)
    return table_of(snippet=np.array([seismograms.snippet(own) for own in ticks]), marks=ticks)


@dataclass(frozen=True, eq=False)
class Matcher:
    """With these `templates`. `accepted` is the rate of false events, to a sample."""

    layout: Layout
    templates: np.ndarray
    responses: Responses | None
    accepted: float
    seed: int

    @cached_property
    def bank(self) -> Bank:
        return Bank(self.layout, self.templates)

    @cached_property
    def columns(self) -> np.dtype:
        """Of `heard`. The template's marks lie at the `arrivals`, which are clear where they have an `arrival_std`.

        `rate` is of false matches as good, to a sample. `scale` is the amplitude, over that of the template. The others
        are as in `Match` and `amplitudes`. The `event` of a match that the scan had not found is `NONE`, and so is the
        `template` of an event that is like none.
        """
        rows, dims, channels = len(self.layout.rays.lags), self.layout.rays.dims, len(self.layout.channels)
        return np.dtype([
            ("event", int), ("template", int), *((name, float) for name in ("rate", "correlation", "chi2", "freedom")),
            ("origin", float), ("offset", float, dims), ("covariance", float, (dims, dims)), ("arrivals", float, rows),
            ("arrival_std", "<f4", rows), ("scale", "<f4", len(self.layout.lanes[0])), ("amplitude", "<f4", channels),
            ("wood_anderson", "<f4", channels), ("clipped", bool, channels),
        ])  # fmt: skip

    def heard(self, extent: Extent, known: np.ndarray) -> np.ndarray:
        """A row for each of the `known` events that `is_own`, and for each that the templates find.

        Those have the number of their `event`, and `marks` (rows,) at their picks or where those are predicted.
        """
        seismograms = Seismograms(self.layout, extent.parts)
        ticks = seismograms.ticks(known["marks"]) if len(known) else known["marks"]
        rows = [
            self._row(
                seismograms, event["event"], 0.0, own, *self._likest(seismograms, np.rint(own).astype(int))
            )
            for event, own in zip(known[known["is_own"]], ticks[known["is_own"]], strict=True)
        ]
        rows += self._found(seismograms, extent, ticks) if len(self.templates) else []
        if not rows:
            return np.zeros(0, self.columns)
        measured = amplitudes(seismograms, np.array([row["ticks"] for row in rows]), self.responses)
        return with_columns(
            table_from([row | dict.fromkeys(columns_of(measured), 0) for row in rows], self.columns),
            **columns_of(measured),
        )

    def _likest(self, seismograms: Seismograms, marks: np.ndarray) -> tuple[int, Match | None]:
        """Of several that are alike, as the patches of one fault are, the one that needs the least move."""
        found = []
        for k in (
            nearest(self.layout, self.templates, marks)[:_TRIED_TEMPLATES].tolist()
            if len(self.templates)
            else ()
        ):
            # Cut as the template is, since a faint event may have wrong picks.
            own = self.templates["marks"][k] + round(np.median(marks - self.templates["marks"][k]))
            if alike := match(self.layout, self.templates[k], seismograms.snippet(own), own):
                found.append((k, alike))
        return max(found, key=lambda pair: pair[1].in_place + pair[1].correlation, default=(NONE, None))

    def _found(self, seismograms: Seismograms, extent: Extent, known: np.ndarray) -> list[dict]:
        layout, rows = self.layout, []
        recording = [
            seismograms.present[layout.sensors == n].any(axis=0) for n in range(len(layout.head.names))
        ]
        searched = (
            np.sum(layout.rays.waves * np.sum(recording, axis=0) > layout.rays.fewest_rows)
            / layout.per_sample
        )
        if not searched:
            return []
        rng = np.random.default_rng([self.seed, (layout.head.clock + extent.own[0].start) % 2**63])
        found = search(
            self.bank,
            seismograms,
            levelled(seismograms, known),
            TEMPLATE_SHARE * self.accepted * searched,
            rng,
        )
        for own in unclaimed(self.bank, found, known):
            middle, marks = seismograms.samples(own["marks"][None]).mean(), own["marks"]
            if any(span.start <= middle < span.stop for span in extent.own) and (
                fitted := match(
                    layout, self.templates[own["template"]], seismograms.snippet(marks), marks, True
                )
            ):
                rows.append(
                    self._row(
                        seismograms,
                        NONE,
                        own["expected"] / searched / TEMPLATE_SHARE,
                        marks,
                        own["template"],
                        fitted,
                    )
                )
        return rows

    def _row(
        self,
        seismograms: Seismograms,
        event: int,
        rate: float,
        ticks: np.ndarray,
        k: int,
        found: Match | None,
    ) -> dict:
        row = dict.fromkeys(self.columns.names or (), np.nan) | {
            "event": event,
            "template": k,
            "rate": rate,
            "ticks": ticks,
        }
        if found is None:
            return row
        marks, per_sample = self.templates["marks"][k], self.layout.per_sample
        arrivals = seismograms.samples((marks + found.delays)[None])[0]
        return row | found._asdict() | {
            "origin": arrivals[0] + (found.origin - found.delays[0] - marks[0]) / per_sample, "arrivals": arrivals,
            "arrival_std": found.std / per_sample, "scale": found.scale * seismograms.noise[self.layout.lanes[0]],
        }  # fmt: skip
