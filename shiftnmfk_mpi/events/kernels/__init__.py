"""The compiled loops of the scan. `tests/naive_scan.py` has each in plain NumPy."""
