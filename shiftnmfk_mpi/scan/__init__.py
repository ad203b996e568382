"""A scan over place and origin time, which proposes sources in records of surprise."""

from .proposal import Proposal
from .scanner import Scanner

__all__ = ["Proposal", "Scanner"]
