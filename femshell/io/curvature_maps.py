"""The maps of `femshell geometry`, for ParaView and as a table."""

from pathlib import Path

import numpy as np

from femshell.io.writing import write_csv
from femshell.surfaces.surface import TriangleMesh


def write_maps(directory: Path, mesh: TriangleMesh, maps: dict[str, np.ndarray]) -> None:
    import meshio

    meshio.Mesh(mesh.points, [("triangle", mesh.triangles)], maps).write(directory / "maps.vtu")
    columns = dict(zip("xyz", mesh.points.T, strict=True))
    for name, values in maps.items():
        if values.ndim == 1:
            columns[name] = values
        else:
            columns |= {f"{name}_{axis}": values[:, i] for i, axis in enumerate("xyz")}
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    write_csv(directory / "maps.csv", list(columns), rows)
