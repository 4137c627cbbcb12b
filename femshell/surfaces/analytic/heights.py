"""From a formula for the height to a chart in which it is smooth, or to a refusal."""

from functools import partial

import numpy as np

from femshell.arrays import Complexes, Floats, norm
from femshell.errors import InputError, within
from femshell.surfaces.analytic.chart import Chart, Patch, disc_grid, polar
from femshell.surfaces.analytic.expression import Expression
from femshell.surfaces.analytic.jet import Jet, angle

MAX_HEIGHT_RANGE = 200.0

# Further from the plane z = 0, rounding of the points would change the shape.
_HIGHEST = 1e12
# Polar coordinates have no derivatives at the origin, so it is approached from this far.
_ORIGIN_GAP = 1e-5
# A root's derivatives cancel to noise on a vertical rim, so they are extrapolated from inside.
_RIM_GAP = 1e-3
_RIM_NODES = _RIM_GAP * np.arange(1, 5)


def height_jet(expression: Expression, x: Jet, y: Jet) -> Jet:
    """The height in the variables in which `x` and `y` are differentiated."""
    central = x.value**2 + y.value**2 < _ORIGIN_GAP**2
    if not central.any():
        return _evaluate(expression, x, y)
    # The mean over a tiny cross gives the centre to second order, where the height is smooth.
    cross = _ORIGIN_GAP * 3 * np.exp(0.4j) * 1j ** np.arange(4)
    jets = [_evaluate(expression, x + central * d.real, y + central * d.imag) for d in cross]
    mean = (jets[0] + jets[2] + jets[1] + jets[3]) * 0.25
    if expression.used & {"r", "phi"}:
        return mean
    exact = _evaluate(expression, x, y)
    sound = np.isfinite(exact.second).all(axis=0)
    return Jet(*(np.where(sound, a, b) for a, b in zip(_parts(exact), _parts(mean), strict=True)))


def _evaluate(expression: Expression, x: Jet, y: Jet) -> Jet:
    variables = {"x": x, "y": y}
    with np.errstate(all="ignore"):
        if "r" in expression.used:
            variables["r"] = (x * x + y * y) ** 0.5
        if "phi" in expression.used:
            variables["phi"] = angle(y, x)
    return expression(**variables)


def _parts(jet: Jet) -> tuple[Floats, Floats, Floats]:
    return jet.value, jet.first, jet.second


def _height(expression: Expression, x: Jet, y: Jet, square: Jet) -> Jet:
    # Rounding puts some points of the rim outside the disc, where a formula need not hold.
    inside = (1 - 1e-12) / np.maximum(np.sqrt(x.value**2 + y.value**2), 1 - 1e-12)
    if inside.min(initial=1) < 1:
        x, y = (Jet(jet.value * inside, jet.first, jet.second) for jet in (x, y))
    return height_jet(expression, x, y)


def _plain_height(expression: Expression, x: Floats, y: Floats, square: Floats) -> Floats:
    phi = np.arctan2(y, x) if "phi" in expression.used else x
    return expression.evaluate(x=x, y=y, r=np.sqrt(x * x + y * y), phi=phi)


def _height_to_vertical_rim(expression: Expression, x: Jet, y: Jet, square: Jet) -> Jet:
    height = height_jet(expression, x, y)
    (outer,) = np.nonzero(square.value > (1 - _RIM_GAP) ** 2)
    if not len(outer):
        return height
    s = (square.first[0, outer] + 1j * square.first[1, outer]) / 2
    gap = 1 - np.abs(s)
    inside = Chart(1.0, partial(_height, expression))
    limit = Jet.constant(np.zeros(len(s)))
    for node in _RIM_NODES:
        others = _RIM_NODES[node != _RIM_NODES, None]
        weight = np.prod((gap - others) / (node - others), axis=0)
        limit += inside(s / np.abs(s) * (1 - node)).z * weight
    parts = [part.copy() for part in _parts(height)]
    for part, edge in zip(parts, _parts(limit), strict=True):
        part[..., outer] = edge
    return Jet(*parts)


def fitting_chart(expression: Expression) -> Chart:
    """The chart that spreads out the layer in which the height steepens towards the rim."""
    angles = 2 * np.pi * (np.arange(64) + 0.37) / 64
    c, s = np.cos(angles), np.sin(angles)
    h = Chart(0.0, partial(_height, expression))(polar(1 - 1e-10, angles)).z
    with np.errstate(all="ignore"):
        slope = np.abs(c * h.first[0] + s * h.first[1])
        bend = np.abs(c * c * h.second[0] + 2 * c * s * h.second[1] + s * s * h.second[2])
        layer = np.median(np.where(slope > 1, slope / bend, np.inf))
    plain = partial(_plain_height, expression)
    if layer < 1e-8:
        return Chart(1.0, partial(_height_to_vertical_rim, expression), plain)
    stretch = float(np.sqrt(layer)) if layer < 0.05 else 1.0
    return Chart((1 - stretch) / (1 + stretch), partial(_height, expression), plain)


def check_smooth(chart: Chart, expression: Expression) -> None:
    """Refuse a height that is not finite, or that has a pole, step, crease or cusp."""
    name = f"the height {expression.text[:60]!r}"
    s = disc_grid(65)[1] * (1 - 1e-9)
    with np.errstate(all="ignore"):
        patch = chart(s.ravel())
        _check_finite(name, patch)
        _check_rim(name, expression)
        # Quantiles leave a pole to the next check, which can say where it is.
        span = np.ptp(np.quantile(patch.z.value, [0.05, 0.95]))
        if span > MAX_HEIGHT_RANGE:
            raise InputError(
                f"{name} is huge: it spans over {span:.2g} on the unit disc, "
                f"and the limit is {MAX_HEIGHT_RANGE:g}"
            )
        within(f"the median of {name}", np.median(patch.z.value), -_HIGHEST, _HIGHEST)
        _check_joined(name, chart, s, patch)
        _check_no_tip(name, chart, s.ravel(), patch)


def _place(patch: Patch, index: int | np.intp) -> str:
    x, y, _ = patch.position[index].round(3) + 0.0
    return f"(x, y) = ({x:g}, {y:g})"


def _check_finite(name: str, patch: Patch) -> None:
    h = patch.z
    for values, fault in ((h.value[None], "not finite"), (h.second, "not finite or not smooth")):
        bad = ~(np.abs(values) < 1e100).all(axis=0)
        if bad.any():
            raise InputError(f"{name} is {fault} on the disc, at {_place(patch, bad.argmax())}")


def _check_rim(name: str, expression: Expression) -> None:
    """Extrapolation hides a height that grows without bound towards the rim, as log(1 − r)."""
    plane = Chart(0.0, partial(_height, expression))
    angles = 2 * np.pi * np.arange(64) / 64
    near, nearer, nearest = (plane(polar(1 - gap, angles)).z.value for gap in (1e-6, 1e-9, 1e-12))
    growing = ~(np.abs(nearest - nearer) <= 0.8 * np.abs(nearer - near) + 1e-6)
    if growing.any():
        place = _place(plane(polar(1, angles)), growing.argmax())
        raise InputError(f"{name} is not finite on the rim, at {place}")


def _check_joined(name: str, chart: Chart, grid: Complexes, patch: Patch) -> None:
    """Close in on the largest changes between neighbours. On a smooth surface they vanish."""

    def state(patch: Patch) -> Floats:
        return np.column_stack([patch.z.value, patch.normal])

    states = state(patch).reshape(*grid.shape, 4)
    starts, ends, scores = [], [], []
    for lines, values in ((grid, states), (grid.T, states.swapaxes(0, 1))):
        change = np.diff(values, axis=0)
        padded = np.concatenate([change[:1], change, change[-1:]])
        # A fault stands out from the changes before and after it, where a steep slope does not.
        scores.append(norm(change - (padded[2:] + padded[:-2]) / 2).ravel())
        starts.append(lines[:-1].ravel())
        ends.append(lines[1:].ravel())
    worst = np.argsort(np.concatenate(scores))[-1000:]
    start, end = np.concatenate(starts)[worst], np.concatenate(ends)[worst]
    at_start, at_end = state(chart(start)), state(chart(end))
    for _ in range(16):
        middle = (start + end) / 2
        at_middle = state(chart(middle))
        first_half = norm(at_middle - at_start) >= norm(at_end - at_middle)
        start, end = np.where(first_half, start, middle), np.where(first_half, middle, end)
        at_start = np.where(first_half[:, None], at_start, at_middle)
        at_end = np.where(first_half[:, None], at_middle, at_end)
    jump = np.nan_to_num(np.abs(at_end - at_start), nan=np.inf)
    for size, fault in (
        (jump[:, 0], "not finite or not continuous"),
        (jump[:, 1:].max(axis=1), "not smooth: it has a crease, a tip or very fine ripples"),
    ):
        if size.max() > 2e-3:
            raise InputError(f"{name} is {fault} near {_place(chart(start), size.argmax())}")


def _check_no_tip(name: str, chart: Chart, s: Complexes, patch: Patch) -> None:
    """Close in on the sharpest bend. A cone's tip, which no line need cross, goes on sharpening."""
    window = disc_grid(6)[0].ravel() / 24
    for _ in range(10):
        s = s[patch.turning.argmax()] + window
        s /= np.maximum(np.abs(s) / 0.999, 1)
        patch = chart(s)
        window /= 2.5
    if not patch.turning.max() < 1000:
        place = _place(patch, patch.turning.argmax())
        raise InputError(f"{name} is not smooth: it has a tip or a pole near {place}")
