"""Silhouette and error against the number of sources. Usage: python sweep.py RUN_FOLDER [TRUTH_FOLDER]"""

import sys

from arguments import run_from

from shiftnmfk_mpi import figures

figure = figures.draw_sweep(run_from(sys.argv, __doc__))
# Adapt it here: it is a Matplotlib figure.
print(figures.save(figure, "sweep"))
