"""One HTML file that shows a result in any browser, with no network."""

import base64
import html
import json
from collections.abc import Iterable
from importlib.resources import files
from string import Template

import numpy as np

from femshell.plot import style
from femshell.plot.camera import best_camera
from femshell.plot.scene import Scene


def page(
    scene: Scene,
    colour: str | None,
    streamlines: bool,
    frames: Iterable[tuple[float, Scene]] | None = None,
    symbol: str = "t",
) -> str:
    """The page of a `scene`. With `frames`, each a value of `symbol` and a scene, it plays them."""
    if frames is None:
        shown = [_frame(scene, (False, True))]
    else:  # only one kind of lines, which are most of a frame's size and cost
        shown = [
            _frame(each, (streamlines,))
            | {"time": f"{time:.6g}"}
            | ({} if each.mesh is scene.mesh else {"mesh": _mesh(each)})
            for time, each in frames
        ]
    data = _geometry(scene) | {"frames": shown, "colour": colour or "", "streamlines": streamlines}
    data["symbol"] = symbol
    sources = files("femshell.plot")
    return Template((sources / "page.html").read_text(encoding="utf-8")).substitute(
        title=_escaped(style.one_line(scene.title)),
        caption=_escaped(scene.caption),
        # Without "<", nothing in the data can end its script element.
        data=json.dumps(data).replace("<", r"\u003c"),
        script=(sources / "page.js").read_text(encoding="utf-8"),
    )


def framed(document: str) -> str:
    """`document` as a part of another page, which it cannot touch."""
    return (
        f'<iframe srcdoc="{html.escape(document)}" sandbox="allow-scripts"'
        ' style="width: 100%; height: 560px; border: 0"></iframe>'
    )


def _mesh(scene: Scene) -> dict[str, object]:
    field = scene.field
    return {
        "points": _packed(field.points),
        "normals": _packed(field.normals),
        "triangles": _packed(field.triangles, "<u4"),
        "rim": _packed(scene.laid_on_surface(field.points[scene.rim])),
    }


def _geometry(scene: Scene) -> dict[str, object]:
    return _mesh(scene) | {
        "reach": float(np.linalg.norm(scene.bounds, axis=1).max()),
        "view": best_camera(scene).tolist(),
        "ink": style.INK,
        "shell": style.SHELL,
        "defectRadius": scene.defect_radius,
    }


def _frame(scene: Scene, kinds: Iterable[bool]) -> dict[str, object]:
    """All that changes in time."""
    return {
        "lines": {
            "streamlines" if kind else "glyphs": _packed(scene.lines(kind)) for kind in kinds
        },
        "defects": [
            {
                "label": label,
                "colour": style.charge_colour(charge, scene.field.symmetry),
                "points": _packed(scene.defects[scene.charges == charge]),
            }
            for charge, label in scene.legend.items()
        ],
        "colourings": {
            name: {
                "label": colouring.label,
                "range": [f"{colouring.low:.8g}", f"{colouring.high:.8g}"],
                "colours": colouring.colours,
                "shares": _packed(np.round(255 * colouring.shares), "u1"),
            }
            for name, colouring in scene.colourings.items()
        },
    }


def _packed(array: np.ndarray, kind: str = "<f4") -> str:
    return base64.b64encode(array.astype(kind).tobytes()).decode()


def _escaped(text: str) -> str:
    """A file's name can hold bytes that are not text."""
    return html.escape(text.encode(errors="backslashreplace").decode())
