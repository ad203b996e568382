"""From log odds to events: detect, separate, pick, locate and associate, for a run and a catalogue alike."""
