"""The words for every warning and for the reason of a count, with the flags that help. {0} and {1} are sources."""

_TOO_WIDE = "its delays spread too widely: check --speed, --rate, --max-delay and --max-variation"

# The worst come first. A job gives each kind once, and those with a {why} gather their `CLAUSES` or `MARKS`.
WARNINGS = {
    # The job is not whole, or no answer can be trusted.
    "stage failed": "A defect of the program left this catalogue without {lost} ({cause}). The rest holds. Please "
    "report it, with what the same command prints under SHIFTNMFK_TRACEBACK=1.",
    "unfinished": "The run is partial: {why}. Run the same `shiftnmfk run` command again to finish it.",
    "reversed": "The delays fit the geometry only with time reversed: the farthest sensors hear each source first. "
    "No position is given. Run again with --reverse-time, into a new folder.",
    "no count": "No count of sources is supported: {reason}.",
    "no events": "No event stands out from the noise. Check --speed and the sensor file, give a --band, or raise "
    "--false-alarms. If the recorders are not synchronised, give --clock-error.",
    "wrong speed": "Every position is doubtful: {why}. Check --speed or --layers, --rate, and the coordinates.",
    "clocks untold": "The clocks could not be learnt from these sounds, so every position is doubtful. That takes "
    "clear sounds from three or more places in different directions, best among the sensors, and heard by most. Give "
    "a longer record, add claps or playbacks at such places, or lower --clock-error if the clocks are better.",
    "mismatch": "The sensors do not agree: {share:.0%} of their clear sounds fit no position, so every position is "
    "doubtful. If the recorders are not synchronised, give --clock-error. Otherwise check the speed and the sensor "
    "file; or too many sounds overlap for so few sensors.",
    "outvoted": "Most starts of the location ended in a poor minimum, and the paper's filters follow the majority, so "
    "every position is doubtful. Give --speed, or use --errors noise.",
    "two waves": "Sources {0} and {1} look like the P and S waves of one, with S {ratio:.2f} times as slow. "
    "Run again with --speed and --s-speed, or --layers.",
    # Some sensors are at fault.
    "sensor changes": "Against the other sensors, {why}.",
    "survey": "The arrivals show that {why}. The events allow for that. Check the sensor file, the order of the "
    "channels and the clocks.",
    "set aside": "The delays disagree with the others, and were set aside, {why}. Look for an echo, a clock error or "
    "wrong coordinates.",
    "clocks": "Of the clocks, {why}.",
    "dead": "The records of {sensors} are dead (constant or empty) and were left out.",
    "deaf": "No source is heard at {sensors}. If the sounds are loud there, look for a clock error or wrong "
    "coordinates.",
    # The count, or some of the answers.
    "more restarts": "The answer is doubtful, as {why}. Use more --restarts.",
    "more sources": "There may be more sources: {why}.",
    "little data": "There is too little data to rule out noise {why}.",
    "other model": "Another model may suit these spectra: {why}.",
    "doubtful": "Some answers are doubtful, so they may not be real, or may lie outside their stated errors. {why}.",
    "few hear": "Too few sensors hear {why}. Add sensors, or give --speed if it is missing.",
    "delay bound": "Raise --max-delay: {why}.",
    "ambiguous": "Some positions are ambiguous. {why}.",
    "faint": "Error bars may be too small: {why}.",
    "amplitude law": "The weights miss the amplitude law by about {miss:.0%}, so the strengths are doubtful: check "
    "the sensors' gains, or try --amplitude-law fit.",
    "purest spectra": "Components that never fall to zero ({which}) have shapes that the data do not fix. They are "
    "taken from the purest spectra, and may still hold some of the others: see the ranges in components.csv "
    "and amounts.csv.",
    "no silhouettes": "Without shifts all restarts agree, so the count is not by the paper's rule. For that, give "
    "--solver paper.",
    # What was left out, or taken in a way that the user may not expect.
    "left out": "Events may be missing: {why}.",
    "waveforms": "Some events were timed by their onsets alone: {why}.",
    "magnitudes": "Of the magnitudes, {why}.",
    "flat tops": "The records of {sensors} have flat tops, as if clipped. {why}.",
    "signed": "The records go further below zero than noise does, so their waveforms were fitted as signed. If they "
    "are in decibels, give amplitudes; if they are raw recordings, `shiftnmfk prepare` finds their sounds.",
    "ends active": "The records are active at their ends, and the circular model wraps them around. "
    "If the ends cut signals off, run with --boundary open.",
    "low end": "Under --stretch the axis was fitted from {start:g} up, and what lies below was left out.",
    "metres": "The sensors' coordinates were taken as metres and z as the elevation, to match --layers. "
    "If they are not, give --sensor-unit.",
    "mixed": "The stored {noun} are mixed: they were computed by different software ({changes}). A run into a new "
    "folder may give a slightly different answer.",
}
_TOP = "{count} is the largest count that was tried, "
CLAUSES = {
    "unfinished": {
        "restarts missing": "{done} of {wanted} restarts are done",
        "torn": "{count} stored restarts are damaged and were left out",
    },
    "wrong speed": {
        "other speed": "the delays fit speeds {factor:.3g} times those that were given far better",
        "odd speed": "the fitted speed of {speed:.4g} {unit} is far from that of {media}",
    },
    "sensor changes": {
        "sensor offset": "the arrivals at {sensors} are {first} {when}, so its clock likely jumped or is off ({cure})",
        "sensor drift": "the arrivals at {sensors} go from {first} to {last} {when}, so its clock likely drifts "
        "({cure})",
        "sensor swap": "the arrivals at {sensors} are those of the position of {other} {when}, so the two were likely "
        "swapped (the sensor file may have dates)",
        "sensor position": "the arrivals at {sensors} fit another position {when}, so it was likely moved (the sensor "
        "file may have dates)",
    },
    "survey": {
        "sensor swapped": "{sensors} is at the place of {other}",
        "sensor moved": "{sensors} is near {place}, {distance} from its stated place",
        "sensor late": "{sensors} is {lag}, so its clock is likely off",
    },
    "set aside": {"delays aside": "at {sensors} for source {0}"},
    "clocks": {
        "one recorder": "none was learnt, as the sensors are the channels of one recorder (if they were put together "
        "from several, give a file for each)",
        "clocks step": "some jumped: {steps}, which this job follows though calibration.csv cannot hold it",
        "clocks unsure": "too few of the sounds were clear at {sensors} to learn it there, so the positions do not "
        "rest on its guess (a longer record, or claps nearby, would fix it)",
    },
    "more restarts": {
        "one restart": "only one restart was kept, so its stability is untested",
        "unstable": "the restarts disagree about {count} sources (lowest silhouette {silhouette:.2f})",
        "from above": "the best fit came from dropping a source from the next count",
    },
    "more sources": {
        "lower bound": "the count of {count} is a lower bound, as clear arrivals at {rows} sensors belong to no source",
        "dropped count": "{count} sources fit far better (error {error:.3g} against {chosen:.3g}), but every such "
        "restart was dropped because " + _TOO_WIDE,
        "likely more": "up to {most} stand out from noise, but their restarts disagree (use more --restarts, or fix "
        "the count with --sources)",
        "nearly more": "one more nearly counts, with a chance of {chance} of being false (a lower --min-evidence would "
        "keep it)",
        "top of range": _TOP + "so try more with --sources",
        "top of sensors": _TOP + "and more sensors would be needed to tell",
        "patterned residual": "what they leave is not white noise, but echoes, coloured noise or sources that were not "
        "separated",
    },
    "little data": {
        "short record": "in so short a record, where any source has a chance of {chance} or more of being false: add "
        "sensors, or give a longer one",
        "unmeasured time": "in {seconds:.3g} s of the recordings, so events there may be missing: raise "
        "--false-alarms, or give that part to `run`",
    },
    "other model": {
        "stand-ins": "in edges and broad bands, a move or a change of width looks much like another compound (compare "
        "the counts with --sources, or settle the model with --max-delay and --widths)",
        "near copies": "components {0} and {1} are near copies, so they may be one whose peaks move or change shape",
        "try stretch": "the peaks may move in proportion to their place on the axis (try --stretch)",
        "try smooth": "a smooth background is left over or was taken for a component (try --baseline smooth)",
        "no shifts": "{count} fixed components explain the data as well (if the peaks do not drift, give "
        "--max-delay 0)",
        "wide shifts": "the shifts of component {0} are as wide as the gaps between peaks, so one peak may stand in "
        "for another (bound them with --max-delay)",
    },
    "few hear": {"unplaced": "source {0} for a position ({heard}, where its unknowns need {needed})"},
    "delay bound": {
        "at the bound": "the delays of source {0} span {span:.3g}, and reach the limit of {bound:g}"
    },
    "faint": {
        "faint source": "source {0} is faint at most sensors",
        "chains": "the Markov chains have not converged (R-hat {r_hat:.2f}, effective size {size:.0f}), so analyze "
        "again with more --chain-steps",
    },
    "left out": {
        "blind time": "for {share:.1%} of the recorded time too few sensors were recording, as when they start or stop "
        "at different times, so {searched} were searched",
        "crowded": "{count} of the weakest were too many to store (lower --false-alarms, or prepare at a higher "
        "--rate)",
        "artefacts": "at {moments} something struck all the sensors at once, as a spike or a test tone does, and was "
        "not taken for an event",
    },
    "waveforms": {
        "no waveforms": "the waveforms were not read, as {cause}",
        "some waveforms": "{count} of {total} windows were computed without their waveforms (for those, use a new "
        "folder)",
    },
    "magnitudes": {
        "no responses": "none is local, so all are relative: that takes two horizontal channels with a response to "
        "ground motion, on which an event stands out",
        "responses unread": "all are relative, as {path} cannot be read for its responses ({cause}): mend it, or give "
        "it as --sensors where it is now",
        "response at odds": "the local ones leave out {channels}, where the response's stages disagree with its "
        "sensitivity: correct the one that is wrong in the sensor file",
        "response lacking": "the local ones leave out {channels}, where the sensor file has no usable response to "
        "ground motion: give one with a sensitivity, in units such as m/s",
        "clipped events": "{count} of {total} are too low, as their events are clipped on every channel that shows "
        "them",
    },
    "flat tops": {
        "clipped": "Those samples were taken as lower bounds",
        "unbounded tops": "That can pass for more sources, so mark those samples as missing (NaN)",
    },
}
# The codes of the column `doubts`, as tables and warnings show them. Files keep the codes.
DOUBT_LABELS = {
    "weak": "may be noise", "partial": "missed by nearby sensors", "echo": "may be an echo", "speed": "speed in doubt",
    "clock": "sensor's clock or position", "thin": "few sensors", "unchecked": "no spare sensor",
    "far": "bearing only", "vague": "large error", "mirror": "mirror position fits", "ring": "ring of positions fits",
    "rival": "second position fits", "pressed": "at an elevation limit", "unexplained": "arrivals fit badly",
    "twin": "in one place with another",
}  # fmt: skip
# The codes that each kind of warning lists, each with its cure. A bearing or a wide error needs no warning.
MARKS = {
    "doubtful": {
        "weak": "", "partial": "", "echo": "", "thin": "", "unchecked": "", "rival": "", "clock": "", "twin": "",
        "unexplained": " (check --speed and --rate, and that no coordinates are swapped)",
    },
    "ambiguous": {
        "mirror": " (give --side, if you know it)", "ring": " (try --dims 2)",
        "pressed": " (its depth was not measured: check the speeds, or change --elevation)",
    },
}  # fmt: skip
_REASONS = {
    "given": "the count was given",
    "weakest": "the weakest source has a chance of {chance} of being false",
    "weakest and stable": "the weakest source has a chance of {chance} of being false and the lowest silhouette "
    "is {silhouette:.2f}",
    "paper's rule": "by the paper's rule, with a mean silhouette of {silhouette:.2f} and an error of {error:.3g}",
    "more were dropped": "{count} fit far better, but every such restart was dropped",
    "more disagree": "with more, the restarts disagree",
    "more are copies": "more would only repeat their waveforms",
    "more are chance": "one more would not stand out from noise",
    "best of little": "the data are too few to rule out noise, and this source fits them best",
    "merged": "of the {count} that were fitted, those in one place or with one waveform were merged",
    "parts": "{count} only repeated another's sound",
    "by waveforms": "{count} showed only in the waveforms",
    "echoes": "sources.csv also lists {echoes}",
    "all disagree": "for every count that stands out from noise, the restarts disagree; try more --restarts",
    "all dropped": "every restart for {count} was dropped because " + _TOO_WIDE,
    "fewer": "there are fewer than {count} sources; start --sources from 1",
    "all chance": "no source stands out from what the search finds in noise",
}
_MODELS = {
    "no delays needed": "with no delays, as they predict hidden samples no better",
    "bounded": "with each source's delays within {bound:.3g} {unit}s, as wider ones predict hidden samples no better",
    "open ends": "with an open boundary, as the records are active at their ends",
    "about moves": "letting the peaks move {change}",
    "about stretch": "a stretch in place of a shift {change}",
    "about widths": "free widths {change}",
    "about smooth": "a smooth background {change}",
    "plainly curved": "the peaks stand on a floor that is plainly curved",
    "cuts": "cut the error by {share:.0%}",
    "cuts little": "cut the error by {share:.0%}, which is too little",
}
# What spectra call the things that the sentences name.
SPECTRAL_WORDS = {
    "source": "component", "sources": "components", "Source": "Component", "Sources": "Components",
    "sensor": "spectrum", "sensors": "spectra", "delays": "shifts", "records": "values", "waveforms": "shapes",
}  # fmt: skip
# As keywords, so that a code that is used twice is an error.
SENTENCES = dict(**WARNINGS, **_REASONS, **_MODELS)
