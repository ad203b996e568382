"""The delays with their error bars. Usage: python delays.py RUN_FOLDER [TRUTH_FOLDER]"""

import sys

from arguments import run_from

from shiftnmfk_mpi import figures

figure = figures.draw_delays(run_from(sys.argv, __doc__))
if figure is None:
    sys.exit("This run has nothing to show in this figure.")
# Adapt it here: it is a Matplotlib figure.
print(figures.save(figure, "delays"))
