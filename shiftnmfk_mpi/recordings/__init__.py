"""From audio and seismic recordings to non-negative records."""
