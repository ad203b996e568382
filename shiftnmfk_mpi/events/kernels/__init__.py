"""The compiled loops of the scan."""
