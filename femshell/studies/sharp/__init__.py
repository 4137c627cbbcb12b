"""Sharp cores: the angle field on the disc, with point defects that move."""

from femshell.studies.sharp.solve import solve_sharp

__all__ = ["solve_sharp"]
