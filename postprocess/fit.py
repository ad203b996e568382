"""The data, the fit and the residual. Usage: python fit.py RUN_FOLDER [TRUTH_FOLDER]"""

import sys

from arguments import run_from

from shiftnmfk_mpi import figures

figure = figures.draw_fit(run_from(sys.argv, __doc__))
# Adapt it here: it is a Matplotlib figure.
print(figures.save(figure, "fit"))
