"""The words for every doubt and for the reason of a count, with the flags that help. {0} and {1} are sources."""

_TOO_WIDE = "its delays spread too widely: check --speed, --rate, --max-delay and --max-variation"
_TOO_FEW = (
    "Source {0} has no position: too few sensors hear it ({heard}, where its unknowns "
    "need {needed}). Add sensors"
)
_TOP = "{count} is the largest count that was tried, so there may be more sources: "

_RECORDS = {
    "dead": "The records of {sensors} are dead (constant or empty) and were left out.",
    "signed": "The records go further below zero than noise does, so their waveforms were fitted as signed. If they "
    "are in decibels, give amplitudes; if they are raw recordings, `shiftnmfk prepare` finds their sounds.",
    "clipped": "The records of {sensors} have flat tops, as if clipped. Those samples were taken as lower bounds.",
    "ends active": "The records are active at their ends, and the circular model wraps them around. "
    "If the ends cut signals off, run with --boundary open.",
    "flat tops": "The records of {sensors} have flat tops, as if clipped, which can pass for more sources. "
    "Mark those samples as missing (NaN).",
    "partial": "The run is partial: {done} of {wanted} restarts are done. Run the same command again to finish it.",
    "mixed": "The stored {noun} are mixed: they were computed by different software ({changes}). A run into a new "
    "folder may give a slightly different answer.",
    "torn": "{count} stored restarts are damaged and were left out. Run the same `shiftnmfk run` command to mend them.",
    "metres": "The sensors' coordinates were taken as metres and z as the elevation, to match --layers. "
    "If they are not, give --sensor-unit.",
    "no waveforms": "The waveforms were not read, so the events were timed by their onsets alone: {cause}.",
    "some waveforms": "{count} of {total} windows were computed without their waveforms. For those, use a new folder.",
    "deaf": "No source stands above the noise at {sensors}.",
    "loud and deaf": "The sounds at {sensors} fit no source. Look for a clock error or wrong coordinates.",
}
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
_COUNT = {
    "no silhouettes": "Without shifts all restarts agree, so the count is not by the paper's rule. For that, give "
    "--solver paper.",
    "stand-ins": "In edges and broad bands, a move or a change of width looks much like another compound, so the count "
    "is doubtful. Compare the counts beside it with --sources, or settle the model with --max-delay and --widths.",
    "purest spectra": "Components that never fall to zero ({which}) have shapes that the data do not fix. They are "
    "taken from the purest spectra, and may still hold some of the others: see the ranges in components.csv "
    "and amounts.csv.",
    "no count": "No count of sources is supported: {reason}.",
    "little data": "There is too little data to rule out noise: with so few sensors and so short a time, any source "
    "has a chance of {chance} or more of being false. Add sensors, or give a longer record.",
    "lower bound": "The count of {count} is a lower bound: at {rows} sensors, clear arrivals belong to no source. "
    "They may come from sources that overlap too much, or that too few sensors hear.",
    "mostly unexplained": "The sources leave {share:.0%} of the clear arrivals unexplained. They may be made of the "
    "parts of several, so every position is doubtful.",
    "dropped count": "{count} sources fit far better (error {error:.3g} against {chosen:.3g}), but every such restart "
    "was dropped because " + _TOO_WIDE + ".",
    "likely more": "There are likely more than {count}: up to {most} sources stand out from noise, but their restarts "
    "disagree. Use more --restarts, or fix the count with --sources.",
    "nearly more": "There may be {count} sources: one more nearly counts, with a chance of {chance} of being false. "
    "A lower --min-evidence would keep it.",
    "top of range": _TOP + "try more with --sources.",
    "top of sensors": _TOP + "more sensors would be needed to tell.",
    "one restart": "Only one restart was kept, so the answer's stability is untested: use more --restarts.",
    "unstable": "The restarts disagree about {count} sources (lowest silhouette {silhouette:.2f}), so the answer is "
    "doubtful: use more --restarts.",
    "from above": "The best fit came from dropping a source from the next count: use more --restarts.",
    "patterned residual": "What the sources leave is not white noise: echoes, coloured noise or sources that were "
    "not separated remain, so the count is less sure.",
}
_SOURCES = {
    "likely false": "Source {0} has a chance of {chance} of being false: there may be fewer sources.",
    "close call": "Source {0} has a chance of {chance} of being false, so it is a close call.",
    "faint": "Source {0} is faint at most sensors, so its error bars may be too small.",
    "delay bound": "The delays of source {0} span {span:.3g}, and reach the limit of --max-delay {bound:g}: raise it.",
    "two waves": "Sources {0} and {1} look like the P and S waves of one, with S {ratio:.2f} times as slow. "
    "Run again with --speed and --s-speed, or --layers.",
    "may be echo": "Source {0} sounds only just after a stronger one, so it may be an echo.",
    "many silent": "Source {0} is missing at {share:.0%} of the sensors that should have heard it, so it may be "
    "made of parts of others.",
    "echoes": "Source {0} has {echoes}, which sources.csv lists and the count leaves out.",
    "one place": "Sources {0} and {1} lie in one place, so they may be one that moves, turns or echoes.",
}
_PLACES = {
    "few hear": _TOO_FEW + ".",
    "few hear, speed": _TOO_FEW + ", or give --speed.",
    "reversed": "The delays fit the geometry only with time reversed: the farthest sensors hear each source first. "
    "No position is given. Run again with --reverse-time, into a new folder.",
    "other speed": "The delays fit speeds {factor:.3g} times those that were given far better, so every position is "
    "doubtful. Check --speed or --layers, and --rate.",
    "odd speed": "The fitted speed of {speed:.4g} {unit} is far from that of {media}, so every result is "
    "doubtful. Give --speed, and check the coordinates and their unit.",
    "pressed": "Source {0}: it is at the elevation limit of {elevation:.6g}, so its depth was not "
    "measured. Check the speeds, or change --elevation.",
    "outvoted": "Most starts of the location ended in a poor minimum, and the paper's filters follow the majority, so "
    "every position is doubtful. Give --speed, or use --errors noise.",
    "amplitude law": "The weights miss the amplitude law by about {miss:.0%}, so the strengths are doubtful: check "
    "the sensors' gains, or try --amplitude-law fit.",
    "chains": "The Markov chains have not converged (R-hat {r_hat:.2f}, effective size {size:.0f}), so the error "
    "bars are rough: analyze again with more --chain-steps.",
    "far": "Source {0}: it is too far for its range to be known (at least {least:.3g} from the array's centre). "
    "Its bearing is {bearing:.1f} +- {spread:.1f} degrees, clockwise from +y (north).",
    "vague": "Source {0}: its position is hardly known: the error is a good part of the array's width.",
    "set aside": "Source {0}: the delays at {sensors} disagree with the others and were set aside. "
    "Look for an echo, a clock error or wrong coordinates.",
    "unexplained": "Source {0}: the geometry explains its delays badly (it fits {used} of {heard} sensors, and misses "
    "those by {miss:.2g} of their spread), so its position is doubtful. "
    "Check the coordinates, their order, --speed and --rate.",
    "swapped": "The delays fit the geometry badly. Check that the sensors' latitude and longitude are not swapped.",
    "unchecked": "Source {0}: no sensor is to spare, so nothing checks its position, and a wrong delay would not show.",
    "thin": "Source {0}: its position rests on {used} of {rows} sensors, with only one to spare, so "
    "a single echo could have moved it.",
    "ring": "Source {0}: the sensors lie on a line, so any point of a ring around it fits as well. Try --dims 2.",
    "mirror": "Source {0}: the sensors lie on a {shape}, so its mirror image at {other} fits as well.",
    "rival": "Source {0}: a second position at {other} fits as well.",
}
_SPECTRA = {
    "near copies": "Components {0} and {1} are near copies of each other, so they may be one whose peaks move or "
    "change their shape.",
    "try stretch": "The peaks may move in proportion to their place on the axis, as in diffraction: try --stretch.",
    "try smooth": "A smooth background is left over or was taken for a component: try --baseline smooth.",
    "no shifts": "A model without shifts explains the data as well with {count} fixed components, so the shifts may "
    "stand in for chemistry. If the peaks do not drift, run with --max-delay 0.",
    "wide shifts": "The shifts of component {0} are as wide as the gaps between peaks, so one peak may stand in for "
    "another. Bound them with --max-delay.",
    "low end": "Under --stretch the axis was fitted from {start:g} up, and what lies below was left out.",
}
_SOME = "{count} of {total} events{which} are marked doubtful because "
_CATALOG = {
    "no events": "No event stands out from the noise. Check --speed and the sensor file, give a --band, or raise "
    "--false-alarms. If the recorders are not synchronised, give --clock-error.",
    "artefacts": "At {moments} something struck all the sensors at once, as a spike or a test tone does and no "
    "source nearby would. That was not taken for an event.",
    "blind time": "For {share:.1%} of the recorded time too few sensors were recording for an event to be "
    "found, as when they start or stop at different times. {searched} were searched.",
    "unmeasured time": "In {seconds:.3g} s of the recordings there is too little data to keep to the rate of "
    "--false-alarms, so events there may be missing. Raise it, or give that part to `run`.",
    "crowded": "{count} of the weakest events were left out, as their part of the recordings had too many "
    "to store: lower --false-alarms, or prepare at a higher --rate.",
    "bad fit": "The arrivals miss their predicted times by {times:.1f} times as much as is usual, so events may be "
    "missed or misplaced. Check the speeds, the coordinates and the clocks.",
    "stage failed": "A defect of the program left this catalogue without {lost} ({cause}). The rest holds. Please "
    "report it, with what the same command prints under SHIFTNMFK_TRACEBACK=1.",
    "events weak": _SOME + "they barely stand out from noise.",
    "events partial": _SOME
    + "many sensors that should have heard them did not, so they may be made of parts of others.",
    "events echo": _SOME
    + "they follow stronger ones as echoes do, or are parts of them. Those whose echo_of names one are not counted.",
    "events unexplained": _SOME + "no place explains their arrivals well.",
    "events unchecked": _SOME + "no sensor is to spare that would check their positions.",
    "events thin": _SOME + "they rest on a few of the sensors, with only one to spare.",
    "events ring": _SOME + "the sensors lie on a line, so a ring around it fits as well. Try --dims 2.",
    "events mirror": _SOME + "the sensors lie on a line or a plane, so a mirror image fits as well.",
    "events rival": _SOME + "a second position fits as well.",
    "events pressed": _SOME
    + "they are at the upper or lower limit of the elevation. Check the speeds and --elevation.",
    "events far": _SOME + "they are too far away for their distance to be known. Use their bearing.",
    "events clock": _SOME + "they rest on a sensor whose clock or position is in doubt.",
    "events vague": _SOME + "the error of their position is large beside the array.",
}
_LATE = "The arrivals at {sensors} are {first} against the others {when}. "
_DRIFTING = (
    "The arrivals at {sensors} go from {first} to {last} against the others {when}. Its clock likely drifts"
)
_LEARN = ": give --clock-error."
_LEARN_MORE = ", and was not followed. Check its files, or raise --clock-error."
_CLOCKS = {
    "sensor late, given": _LATE
    + "Its clock is likely off, or else its coordinates: give --clock-error, or check those.",
    "sensor late, learnt": _LATE
    + "Its clock or its coordinates are likely off. Check those, or raise --clock-error.",
    "sensor offset, given": _LATE
    + "Its clock likely jumped, at a new file or where samples were lost"
    + _LEARN,
    "sensor offset, learnt": _LATE + "Its clock likely jumped" + _LEARN_MORE,
    "sensor drift, given": _DRIFTING + _LEARN,
    "sensor drift, learnt": _DRIFTING + _LEARN_MORE,
    "sensor swap": "The arrivals at {sensors} are those of the position of {other} {when}. The two were likely "
    "swapped: correct the sensor file, which may have dates.",
    "sensor position": "The arrivals at {sensors} fit another position {when}. Its coordinates are likely wrong, "
    "or else the speeds on the way to it: check the sensor file, which may have dates.",
    "sensors moved": "The arrivals put {where}. The events allow for that. Correct the sensor file, or the order of "
    "the channels.",
    "sensors late": "All arrivals are off at {lags}. The events allow for that. The clock is likely off there, or "
    "else the coordinates.",
    "mismatch": "The sensors do not agree: {share:.0%} of their clear sounds fit no position, and even the strongest "
    "events lack many sensors. So every event is doubtful. If the recorders are not synchronised, give --clock-error. "
    "Otherwise check the speed and the sensor file; or too many sounds overlap for so few sensors.",
    "no responses": "The sensor file's responses gave no event a local magnitude, so the magnitudes are relative. That "
    "takes two horizontal channels with a response to ground motion, on which an event stands out.",
    "responses unread": "{path} cannot be read for its responses ({cause}), so the magnitudes are relative. Mend it, "
    "or give it as --sensors where it is now.",
    "response at odds": "The local magnitudes leave out {channels}, where the response's stages disagree with its "
    "sensitivity. Correct the one that is wrong in the sensor file.",
    "response lacking": "The local magnitudes leave out {channels}, where the sensor file has no usable response to "
    "ground motion. Give one with a sensitivity, in units such as m/s.",
    "clipped events": "{count} of {total} events are clipped on every channel that shows them, so their magnitudes "
    "are too low.",
    "one recorder": "The sensors are the channels of one recorder, so they share its clock and none was learnt. "
    "If they were put together from several recorders, give a file for each.",
    "clocks step": "Some clocks jumped: {steps}. This job follows them, but calibration.csv holds only an offset "
    "and a drift.",
    "clocks unsure": "Too few of the sounds were clear at {sensors} to learn the clock there. calibration.csv has a "
    "guess with a wide error, and the positions do not rest on it. A longer record, or claps nearby, would fix it.",
    "clocks untold": "The clocks could not be learnt from these sounds, so every position is doubtful. That takes "
    "clear sounds from three or more places in different directions, best among the sensors, and heard by most. Give "
    "a longer record, add claps or playbacks at such places, or lower --clock-error if the clocks are better.",
}
# The codes in a catalogue's column `doubts`, as tables show them. Files keep the codes.
DOUBT_LABELS = {
    "weak": "may be noise", "partial": "missed by nearby sensors", "echo": "may be an echo", "speed": "speed in doubt",
    "clock": "sensor's clock or position", "thin": "few sensors", "unchecked": "no spare sensor",
    "far": "bearing only", "vague": "large error", "mirror": "mirror position fits", "ring": "ring of positions fits",
    "rival": "second position fits", "pressed": "at an elevation limit", "unexplained": "arrivals fit badly",
}  # fmt: skip
# What spectra call the things that the sentences name.
SPECTRAL_WORDS = {
    "source": "component", "sources": "components", "Source": "Component", "Sources": "Components",
    "sensor": "spectrum", "sensors": "spectra", "delays": "shifts", "records": "values", "waveforms": "shapes",
}  # fmt: skip
# As keywords, so that a code that is used twice is an error.
SENTENCES = dict(
    **_MODELS, **_CLOCKS, **_RECORDS, **_REASONS, **_COUNT, **_SOURCES, **_PLACES, **_SPECTRA, **_CATALOG
)
