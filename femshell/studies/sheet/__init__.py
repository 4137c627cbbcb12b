"""Imprinted sheets: the shape of least energy for a pattern."""

from femshell.studies.sheet.solve import solve_sheet

__all__ = ["solve_sheet"]
