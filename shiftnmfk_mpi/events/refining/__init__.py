"""The step that goes back to the waveforms of events: finer picks, extents, likenesses and faint sounds."""
