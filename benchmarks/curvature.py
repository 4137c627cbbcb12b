"""A million points through the curvature functions, against NumPy's batched eigensolver.

./run python benchmarks/curvature.py
"""

import time

import numpy as np

from femshell import calculus

POINTS = 1_000_000


def eigensolver(gradient, hessian):
    """The usual way: reduce the pencil by Cholesky's factor of M, and call LAPACK."""
    inverse = np.linalg.inv(np.linalg.cholesky(calculus.metric(gradient)))
    roots, vectors = np.linalg.eigh(-inverse @ hessian @ inverse.mT)
    directions = calculus.lifting_tensor(gradient)[..., :2] @ inverse.mT @ vectors
    return roots / calculus.area_element(gradient)[:, None], directions


def cpu_seconds(function, *arguments):
    """The best of three runs."""
    times = []
    for _ in range(3):
        start = time.process_time()
        function(*arguments)
        times.append(time.process_time() - start)
    return min(times)


def main():
    rng = np.random.default_rng(0)
    gradient, hessian = rng.normal(size=(POINTS, 2)), rng.normal(size=(POINTS, 2, 2))
    hessian += hessian.mT
    curvatures = calculus.principal_curvatures(gradient, hessian)
    profile = calculus.spheroid_profile(rng.uniform(0, np.pi, POINTS), 0.75)
    difference = np.abs(curvatures.values - eigensolver(gradient, hessian)[0]).max()
    reference = cpu_seconds(eigensolver, gradient, hessian)
    print(f"{POINTS:,} points; the curvatures differ from LAPACK's by {difference:.1e} at most")
    print(f"{'':24}{'CPU s':>8}{'ratio':>8}\n{'numpy.linalg.eigh':24}{reference:8.2f}{1:8.2f}")
    for function, *arguments in [
        (calculus.principal_curvatures, gradient, hessian),
        (calculus.curvature_tensor, gradient, hessian),
        (calculus.preferred_directions, curvatures, (1, 0.5, 2)),
        (calculus.revolution_curvatures, profile),
    ]:
        seconds = cpu_seconds(function, *arguments)
        print(f"{function.__name__:24}{seconds:8.2f}{seconds / reference:8.2f}")


if __name__ == "__main__":
    main()
