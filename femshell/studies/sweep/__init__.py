"""Solving for many values of one parameter."""

from femshell.studies.sweep.api import sweep
from femshell.studies.sweep.result import Sweep

__all__ = ["Sweep", "sweep"]
