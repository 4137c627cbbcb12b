"""The calculus of Mirantsev, Sonnet and Virga, "Lifting map for ordered surfaces", in NumPy.

Components lie on the last axes, and the axes before them, which count points, broadcast. A height
h enters through its `gradient`, of shape (..., 2), and its `hessian`, (..., 2, 2). Angles are in
radians. Impossible input raises InputError. docs/theory.md maps the paper to these functions.
"""

from femshell.calculus.curvature import (
    Curvatures,
    curvature_tensor,
    diagonalise_curvature,
    principal_curvatures,
    secular_roots,
)
from femshell.calculus.derivatives import (
    director_gradient,
    surface_curl,
    surface_divergence,
    surface_gradient,
)
from femshell.calculus.frank import FrankEnergy, fossil_energy, frank_energy, planar_fossil_energy
from femshell.calculus.lifting import (
    adjugate_lifting_tensor,
    area_element,
    inverse_lifting_tensor,
    lift,
    lifting_tensor,
    metric,
    normal,
    project,
    projector_mismatch,
    tangent_projector,
)
from femshell.calculus.order_tensors import (
    lift_order_tensor,
    order_and_director,
    order_tensor,
    planar_order_and_director,
    planar_order_tensor,
    project_order_tensor,
)
from femshell.calculus.preferred import Preference, preferred_directions
from femshell.calculus.revolution import (
    Frame,
    Profile,
    crust,
    in_cap,
    polar_angle,
    radial_profile,
    revolution_curvatures,
    revolution_frame,
    revolution_points,
)
from femshell.calculus.spheroid import (
    cap_aperture,
    spheroid_curvatures,
    spheroid_height,
    spheroid_parameter,
    spheroid_profile,
)

__all__ = [
    "Curvatures",
    "Frame",
    "FrankEnergy",
    "Preference",
    "Profile",
    "adjugate_lifting_tensor",
    "area_element",
    "cap_aperture",
    "crust",
    "curvature_tensor",
    "diagonalise_curvature",
    "director_gradient",
    "fossil_energy",
    "frank_energy",
    "in_cap",
    "inverse_lifting_tensor",
    "lift",
    "lift_order_tensor",
    "lifting_tensor",
    "metric",
    "normal",
    "order_and_director",
    "order_tensor",
    "planar_fossil_energy",
    "planar_order_and_director",
    "planar_order_tensor",
    "polar_angle",
    "preferred_directions",
    "principal_curvatures",
    "project",
    "project_order_tensor",
    "projector_mismatch",
    "radial_profile",
    "revolution_curvatures",
    "revolution_frame",
    "revolution_points",
    "secular_roots",
    "spheroid_curvatures",
    "spheroid_height",
    "spheroid_parameter",
    "spheroid_profile",
    "surface_curl",
    "surface_divergence",
    "surface_gradient",
    "tangent_projector",
]
