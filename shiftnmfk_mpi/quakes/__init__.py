"""What the waveforms add to a catalogue of earthquakes: families, their templates' events, and magnitudes."""
