"""The settings that each side enters.

The peer's best ones come from a search over degrees 2 to 8, mesh sizes 0.12 to 0.6, cores 0.08 to
0.16 and penalties 1 to 100. A core much above 0.09 alone puts Θ more than 0.05° off.
"""

from race.problem import Settings


def _q_tensor(*rows: tuple[int, float, float, float, int]) -> list[Settings]:
    names = ("degree", "mesh_size", "core", "penalty", "first_degree")
    return [dict(zip(names, row, strict=True)) for row in rows]


def _lifted(model: str, *rows: tuple[int, float, float | None]) -> list[Settings]:
    names = ("model", "degree", "mesh_size", "core")
    return [dict(zip(names, (model, *row), strict=True)) for row in rows]


ENTRIES = {
    "femshell": {
        "half": _lifted("sharp", (1, 1, None), (2, 1, None), (3, 1, None)),
        "closed": _lifted(
            "finite",
            (2, 0.45, 0.12),
            (2, 0.45, 0.08),
            (3, 0.6, 0.1),
            (3, 0.6, 0.075),
            (3, 0.45, 0.07),
            (3, 0.4, 0.07),
            (3, 0.45, 0.06),
            (3, 0.3, 0.05),
        ),
    },
    "ngsolve": {
        "half": _q_tensor(
            (3, 0.4, 0.16, 4, 3),
            (3, 0.3, 0.12, 4, 3),
            (3, 0.25, 0.09, 4, 3),
            (5, 0.4, 0.09, 4, 2),
            (3, 0.22, 0.091, 4, 3),
            (5, 0.35, 0.088, 4, 3),
            (5, 0.25, 0.06, 20, 3),
        ),
        "closed": _q_tensor(
            (3, 0.4, 0.16, 3, 3),
            (4, 0.35, 0.12, 3, 2),
            (3, 0.18, 0.08, 3, 2),
            (5, 0.3, 0.082, 4, 3),
            (4, 0.22, 0.08, 3, 2),
            (3, 0.15, 0.08, 3, 2),
            (5, 0.22, 0.07, 10, 3),
        ),
    },
}

# Cores so wide that they move Θ by half a degree, which only the same energy does alike.
WIDE_CORES = {
    "femshell": _lifted("finite", (3, 0.2, 0.16))[0],
    "ngsolve": _q_tensor((5, 0.3, 0.16, 100, 3))[0],
}


def controls(settings: Settings) -> list[Settings]:
    """The same entry without the mesh's error, and then without the penalty's as well."""
    if "penalty" not in settings:
        return [settings | {"degree": 3, "mesh_size": 0.15}]
    resolved = settings | {"degree": 6, "mesh_size": 3.2 * settings["core"], "first_degree": 4}
    return [resolved, resolved | {"penalty": 100}]
