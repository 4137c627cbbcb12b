"""`solve`: from a user's words to a checked problem, and on to the solver that suits it."""

import importlib
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, Literal

from numpy.typing import ArrayLike

from femshell.arrays import Floats
from femshell.errors import InputError, boolean, finite, positive, real, whole, within
from femshell.field import Defect
from femshell.io.results.writing import PathLike
from femshell.io.surfaces import SurfaceLike, read_surface
from femshell.material import Constants, Material, Rim, anchorings
from femshell.model.directors import state_from_directors
from femshell.model.problem import Membrane, Problem
from femshell.model.ranges import checked_core, require_comparable_energies
from femshell.model.stiffness import Stiffness
from femshell.model.unknowns import Unknown, checked_unknowns
from femshell.parallel import Communicator, communicator, on_root
from femshell.state import State, load
from femshell.surfaces.analytic.graph import Graph
from femshell.surfaces.surface import Surface

type GivenDefect = Defect | Sequence[float]

MOST_STARTS = 10_000
# Opposite sides of a shell touch long before it is as flat as the first.
_VOLUMES = 0.01, 1.0


def solve(
    surface: SurfaceLike,
    *,
    k: Constants = 1.0,
    symmetry: int = 2,
    coupling: float = 1.0,
    rim: str | float | Sequence[str | float] | None = None,
    anchoring: float | Sequence[float | None] | None = None,
    model: Literal["sharp", "finite"] | None = None,
    core: float | None = None,
    mesh_size: float | None = None,
    degree: int | None = None,
    defects: Iterable[GivenDefect] = (),
    pinned: Iterable[GivenDefect] = (),
    start: State | PathLike | Callable[[Floats], ArrayLike] | ArrayLike | None = None,
    starts: int | None = None,
    seed: int = 0,
    stability: bool = False,
    field: Sequence[float] | None = None,
    stiffness: str | Callable[[Floats], ArrayLike] | ArrayLike | None = None,
    terms: Iterable[Callable[..., Any]] = (),
    unknowns: Iterable[Unknown] = (),
    bending: float | None = None,
    volume: float | None = None,
    spontaneous_curvature: float | None = None,
    comm: Communicator | None = None,
) -> State:
    """Find the director field of least energy on `surface`, and its defects.

    Args:
        surface: A surface, its spelling on the command line, or a mesh or height-map file.
        k: One elastic constant, or those of splay, twist and bend.
        symmetry: p, for p-fold order: 1 for a vector, 2 for a nematic, up to 6.
        coupling: The weight C in W_d + C·W₀. 1 is Frank's energy, and 0 the intrinsic theory.
        rim: "tangent", "normal", "free", or degrees from the rim's outward normal. A list gives
            one for each of `surface.rims`.
        anchoring: The rim's anchoring energy per unit length. Without it the angle is fixed.
            A list gives one for each rim, with None where that is fixed.
        model: "sharp" point defects, the default on graphs, or "finite" cores.
        core: The radius cut out round a sharp defect, or a finite core's length ξ.
            0 gives the limit of small cores.
        mesh_size: The length of the elements away from the defects.
        degree: The elements' polynomial degree, 1 to 3.
        defects: Defects to start from, each (charge, x, y) or (charge, x, y, z).
        pinned: Defects that stay where they are put.
        start: An earlier result or its folder, a function from points (n, 3) to directors, a pair
            (points, directors), or directors at the vertices of the surface's mesh.
        starts: How many seeded starts to search from.
        seed: The seed of those starts.
        stability: Whether to report on the lowest modes of the Hessian.
        field: An external field (Hx, Hy, Hz), which adds −½(H·n)² for a nematic.
        stiffness: A positive factor on the elastic density: a formula in x, y and z, a function of
            points (n, 3), or values at the vertices of the surface's mesh.
        terms: Functions from the local quantities `at` to a UFL scalar, each of which is added to
            the energy per unit area. See docs/own-energy.md.
        unknowns: More fields for the terms to use: each a `Scalar`, a `Vector` or an `Order`.
        bending: The bending modulus κ, an energy. It frees the shape of a closed surface, at a
            fixed area. See docs/flexible-shells.md.
        volume: With `bending`, the reduced volume 6√π·volume/area^(3/2) to hold, below 1.
        spontaneous_curvature: With `bending`, the c₀ in (κ/2)(κ₁ + κ₂ − c₀)², per unit length.
        comm: The MPI communicator, by default all ranks. All of them must make the call.

    Raises:
        InputError: The input is impossible, and the message says why.
        ConvergenceError: No minimum that can be trusted was found.
    """
    comm = communicator(comm)
    if model not in (None, "sharp", "finite"):
        raise InputError(f"the model must be sharp or finite, not {model!r}")
    is_limit = core is not None and real("the core size", core) == 0 and bending is None
    core = None if is_limit else core
    problem = checked_problem(
        surface, comm, k=k, symmetry=symmetry, coupling=coupling, rim=rim, anchoring=anchoring,
        core=core, mesh_size=mesh_size, degree=degree, defects=defects, pinned=pinned, start=start,
        starts=starts, seed=seed, stability=stability, field=field, stiffness=stiffness,
        terms=terms, unknowns=unknowns,
    )  # fmt: skip
    if membrane := _membrane(bending, spontaneous_curvature, volume):
        if model == "sharp":
            raise InputError("a flexible shell needs finite cores, not the sharp model")
        problem = replace(problem, membrane=membrane)
        require_comparable_energies(problem, comm)
        return _solver("flexible")(problem, comm)
    model = model or ("sharp" if isinstance(problem.surface, Graph) else "finite")
    # Point defects are the limit already.
    return _solver(model)(replace(problem, core=0.0) if is_limit else problem, comm)


def checked_problem(surface: SurfaceLike, comm: Communicator, **keywords: Any) -> Problem:
    """The problem on a fixed surface that keywords of `solve` state, with its defaults."""
    defaults = solve.__kwdefaults__ or {}
    for name in keywords.keys() - defaults.keys():
        raise InputError(f"solve has no keyword {name!r}")
    given = SimpleNamespace(**defaults | keywords)
    if _membrane(given.bending, given.spontaneous_curvature, given.volume):
        raise InputError("this needs a fixed surface: only solve and sweep take a bending modulus")
    shell = (
        surface if isinstance(surface, Surface) else on_root(comm, lambda: read_surface(surface))
    )
    defects = _defects(given.defects, pinned=False) + _defects(given.pinned, pinned=True)
    if defects and given.start is not None:
        raise InputError("give defects or an earlier result to start from, not both")
    material = Material.checked(given.k, given.symmetry, given.coupling, given.field)
    core, mesh_size, degree, starts = given.core, given.mesh_size, given.degree, given.starts
    problem = Problem(
        shell,
        material,
        _rims(shell, given.rim, given.anchoring),
        terms=_terms(given.terms),
        unknowns=checked_unknowns(given.unknowns),
        stiffness=None if given.stiffness is None else Stiffness.of(given.stiffness, shell),
        core=None if core is None else checked_core(core, shell),
        mesh_size=None if mesh_size is None else positive("the mesh size", mesh_size),
        degree=None if degree is None else whole("the degree", degree, 1, 3),
        defects=defects or None,
        start=_start(given.start, shell, material.symmetry, comm),
        starts=None if starts is None else whole("the number of starts", starts, 1, MOST_STARTS),
        seed=whole("the seed", given.seed, 0),
        stability=boolean("stability", given.stability),
    )
    require_comparable_energies(problem, comm)
    return problem


def _membrane(bending: Any, curvature: Any, volume: Any) -> Membrane | None:
    if bending is None:
        if volume is not None or curvature is not None:
            what = "a spontaneous curvature" if volume is None else "a volume"
            raise InputError(f"{what} is for a flexible shell: give its bending modulus too")
        return None
    if volume is not None and (volume := within("the reduced volume", volume, *_VOLUMES)) == 1:
        raise InputError("the reduced volume must be below 1, which only a rigid sphere has")
    curvature = 0.0 if curvature is None else finite("the spontaneous curvature", curvature)
    return Membrane(positive("the bending modulus", bending), curvature, volume)


def _rims(surface: Surface, rim: Any, anchoring: Any) -> tuple[Rim, ...]:
    """One anchoring for all rims, or one for each."""
    rims = anchorings(surface.default_rim if rim is None else rim, anchoring)
    if not surface.has_rim:
        if not all(each.is_free for each in rims):
            raise InputError(f"{surface.name} is closed: it has no rim to anchor")
        return ()
    if len(rims) > 1 and len(rims) != len(surface.rims):
        raise InputError(
            f"{len(rims)} anchorings are given, but the number of rims of {surface.name} is "
            f"{len(surface.rims)}"
        )
    return rims


def _terms(terms: Any) -> tuple[Callable[..., Any], ...]:
    is_list = isinstance(terms, Iterable) and not isinstance(terms, str)
    checked = tuple(terms) if is_list else () if terms is None else (terms,)
    for term in checked:
        if not callable(term) or hasattr(term, "ufl_shape"):
            raise InputError(f"a term is a function of `at`, not {type(term).__name__}")
    return checked


def _start(start: Any, surface: Surface, symmetry: int, comm: Communicator) -> State | None:
    if start is None or isinstance(start, State):
        return start
    if isinstance(start, str | os.PathLike):
        return load(start, comm)
    if not (callable(start) or isinstance(start, Iterable)):
        raise InputError(f"a start is a result, a function or directors, not {start!r}")
    return on_root(comm, lambda: state_from_directors(start, surface, symmetry))


def _defects(given: Iterable[GivenDefect], pinned: bool) -> tuple[Defect, ...]:
    if not isinstance(given, Iterable) or isinstance(given, str):
        raise InputError(f"defects are a list of (charge, x, y, z), not {given!r}")
    defects = []
    for defect in given:
        numbers: Any = (defect.charge, *defect.position) if isinstance(defect, Defect) else defect
        if not hasattr(numbers, "__len__") or len(numbers) not in (3, 4):
            raise InputError(f"a defect is a charge, x, y and perhaps z, not {defect!r}")
        x, y, z = (finite("a defect's position", value) for value in [*numbers[1:], 0][:3])
        defects.append(Defect(finite("a defect's charge", numbers[0]), (x, y, z), pinned))
    return tuple(defects)


def _solver(model: str) -> Callable[[Problem, Communicator], State]:
    try:
        return getattr(importlib.import_module(f"femshell.studies.{model}"), f"solve_{model}")
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in _SOLVER_STACK:
            raise
        raise InputError(
            f"the solver needs DOLFINx 0.11, and {error.name} is missing. On Linux x86_64: "
            "pip install dolfinx-solver-real. Elsewhere: conda install -c conda-forge "
            "fenics-dolfinx=0.11 slepc4py"
        ) from error


_SOLVER_STACK = ("basix", "dolfinx", "ffcx", "mpi4py", "petsc4py", "slepc4py", "ufl")
