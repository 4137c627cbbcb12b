"""Solving for many values of one parameter."""

from femshell.sweeps.api import sweep
from femshell.sweeps.result import Sweep

__all__ = ["Sweep", "sweep"]
