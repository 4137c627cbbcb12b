"""Flexible shells: the course of a solve over shapes and fields."""

from femshell.studies.flexible.solve import solve_flexible

__all__ = ["solve_flexible"]
