"""What was read, in a line or two, so that a misreading shows at once."""

import numpy as np

from ..data.records import Records
from ..storage.prepared import PREPARED
from ..support.selecting import utc_text
from ..support.wording import brief_list


def account(records: Records, samples: int | None = None) -> str:
    """The sensors and samples, the axis, the coordinates, and what was left out. `samples` is for a bare head."""
    count, samples = len(records.stations), samples or len(records.times)
    step = 1 / records.samples_per_unit
    last = records.start + (samples - 1) * step
    rows = f"{count} sensors" if records.channels == 1 else f"{count} rows x {records.channels} channels"
    if records.skew is not None:
        taken = np.isfinite(records.values).sum()
        ends = records.start + step * (np.arange(samples) + records.skew)
        span = f"{records.time_unit} {np.nanmin(ends):.12g} to {np.nanmax(ends):.12g}"
        text = f"{count} sensors with {taken:,} uneven samples, from {span}"
    elif records.axis:
        text = f"{count} spectra x {samples} points, {records.axis} from {records.start:g} to {last:g}"
        text += f" in steps of {step:g}"
    elif not records.rate:
        text = f"{rows} x {samples} samples, with times in samples"
    else:
        first = utc_text(records.start) if records.dated else f"{records.start:g} s"
        pace = f"at {records.rate:g} Hz" if records.rate >= 1 else f"every {step:g} s"
        # The rate is not the recordings' own.
        made = f" of {'onsets' if records.kind.is_of_onsets else 'envelopes'}" if records.prepared else ""
        text = f"{rows} x {samples} samples{made} {pace}, for {samples * step:g} s from {first}"
    expected = True if records.skew is None else np.isfinite(records.skew)
    if missing := int(np.sum(np.isnan(records.values) & expected)) // records.waves:
        text += f", {missing:,} missing"
    if records.uncertainty is not None:
        text += ", with uncertainties"
    if sensors := records.sensors:
        system = "WGS84 degrees and metres" if sensors.origin else sensors.unit or "the sensor file's unit"
        text += f"; {', '.join(sensors.axes)} in {system}"
    # A job's own prepared file is none that the user gave.
    files = records.files[1:] if records.files[:1] == (PREPARED,) and records.files[1:] else records.files
    source = f" from {brief_list(files, 3)}" if files else ""
    text += "".join(f".\n{line}" for line in (records.timing, records.choice) if line)
    left_out = f"\nLeft out: {'; '.join(records.left_out)}." if records.left_out else ""
    return f"Read{source}: {text}.{left_out}"
