"""Running pyFFTW's plans from inside a kernel, so that a whole move needs one call from Python.

A plan is `Transform.handle`: its two buffers, and the addresses of the methods that run it forward and back.
"""

from typing import Any

from numba import types
from numpy import ndarray as Array

from ...support.compiled import kernel

Plan = tuple[Array, Array, int, int]

_call: Any = types.ExternalFunction("PyObject_CallNoArgs", types.intp(types.intp))
_release: Any = types.ExternalFunction("Py_DecRef", types.void(types.intp))


@kernel
def call_back(address: int) -> bool:
    """Call the Python object at this `address`. False if it raised, and the kernel must then return at once."""
    value = _call(address)
    _release(value)
    return value != 0


@kernel
def forward(plan: Plan) -> None:
    """From its time buffer to its spectrum."""
    _release(_call(plan[2]))


@kernel
def inverse(plan: Plan) -> None:
    """From its spectrum to its time buffer."""
    _release(_call(plan[3]))


@kernel
def cut_below(plan: Plan, lowest: float) -> None:
    """Replace its spectrum by that of its signals held from `lowest` up, times their length."""
    inverse(plan)
    time = plan[0]
    for row in range(time.shape[0]):
        for t in range(time.shape[1]):
            time[row, t] = max(time[row, t], lowest)
    forward(plan)
