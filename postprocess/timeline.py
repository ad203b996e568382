"""When each source emitted. Usage: python timeline.py RUN_FOLDER [TRUTH_FOLDER]"""

import sys

from arguments import run_from

from shiftnmfk_mpi import figures

figure = figures.draw_timeline(run_from(sys.argv, __doc__))
if figure is None:
    sys.exit("This run has nothing to show in this figure.")
# Adapt it here: it is a Matplotlib figure.
print(figures.save(figure, "timeline"))
