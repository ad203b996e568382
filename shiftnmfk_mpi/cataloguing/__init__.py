"""From long records to a catalogue of events, one window at a time. Nothing here knows MPI or files."""
