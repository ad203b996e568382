"""The simulator, and the comparison of an answer with its truth."""

from .compare import match, pair_positions
from .files import Truth, read_truth, write_scene
from .scenes import Scene, make_scene

__all__ = ["Scene", "Truth", "make_scene", "match", "pair_positions", "read_truth", "write_scene"]
