"""The paper's last figure: the models' Θ against simulated or measured values."""

from femshell.comparison.api import compare
from femshell.comparison.result import Comparison

__all__ = ["Comparison", "compare"]
