"""CPU time to read and mend a million triangles, against NumPy's time to sort their edges.

Run it as `./run python benchmarks/reading.py`.
"""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyvista

from femshell.io.surfaces import read_samples


def cpu_seconds(work: Callable[..., object], *arguments: object) -> float:
    """With that of child processes, which is where meshes are read."""
    before = sum(os.times()[:4])
    work(*arguments)
    return sum(os.times()[:4]) - before


def write_files(folder: Path) -> None:
    sphere = pyvista.Sphere(theta_resolution=1000, phi_resolution=502)
    sphere.clear_data()
    for suffix in ("obj", "ply", "stl", "vtp"):
        sphere.save(folder / f"sphere.{suffix}")
    x, y = np.meshgrid(*[np.arange(708)] * 2)
    z = 20 * np.sin(x / 50) * np.cos(y / 70)
    np.savetxt(folder / "matrix.csv", z, "%.6g", ",")
    np.savetxt(folder / "points.xyz", np.column_stack([x.ravel(), y.ravel(), z.ravel()]), "%.6g")


def main() -> None:
    keys = np.random.default_rng(0).integers(0, 2**40, 3_000_000)
    sort = cpu_seconds(np.argsort, keys)
    with tempfile.TemporaryDirectory() as folder:
        write_files(Path(folder))
        for path in sorted(Path(folder).iterdir()):
            seconds = cpu_seconds(read_samples, path)
            print(f"{path.name:12} {seconds:5.1f} s  {seconds / sort:4.0f} sorts")


if __name__ == "__main__":
    main()
