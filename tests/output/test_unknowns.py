"""Users' unknowns are stored, sampled and drawn."""

import base64
import dataclasses
import json
import re

import numpy as np
import pytest
from matplotlib.image import imread
from results_fields import sphere_points, sphere_state
from support import command, refusal, slope
from unknown_fields import tangential, with_unknowns

from femshell import InputError, load, play
from femshell.arrays import dot, norm
from femshell.io.results.history import History
from femshell.io.results.vtu import write_field
from femshell.plot.colouring import unknown_colouring
from femshell.state import sample_unknown


@pytest.fixture(scope="module")
def state():
    return with_unknowns(sphere_state(600))


@pytest.fixture(scope="module")
def folder(state, tmp_path_factory):
    return state.save(tmp_path_factory.mktemp("result"))


def with_values(state, **values):
    field = dataclasses.replace(state.field, values=state.field.values | values)
    return dataclasses.replace(state, field=field)


def page_data(path):
    return json.loads(re.search('type="application/json">(.*)</script>', path.read_text())[1])


def test_unknowns_come_back_as_they_were_stored(state, folder):
    loaded = load(folder)
    for name in ("φ", "w", "B"):
        assert np.array_equal(loaded.field.values[name], state.field.values[name])
    assert loaded.report() == state.report() | {"versions": loaded.figures["versions"]}
    assert loaded.summary() == state.summary()
    assert re.search(r"φ +0\.125\n.*B +2: 2 × \+1", loaded.summary())


def test_vtk_reads_their_names(state, folder):
    import pyvista

    assert np.array_equal(pyvista.read(folder / "field.vtu")["φ"], state.field.values["φ"])


@pytest.mark.parametrize(
    "damage",
    [
        {"means": {"φ": "a"}},
        {"means": [1]},
        {"other_defects": {"B": [3]}},
        {"inputs": {"unknowns": ["φ"]}},
        {"inputs": {"unknowns": [{"name": "φ", "symmetry": 2}]}},
    ],
)
def test_a_damaged_record_is_refused(folder, tmp_path, damage):
    (tmp_path / "field.vtu").write_bytes((folder / "field.vtu").read_bytes())
    report = json.loads((folder / "report.json").read_text())
    (tmp_path / "report.json").write_text(json.dumps(report | damage))
    with pytest.raises(InputError, match="damaged"):
        load(tmp_path)


def test_samples_converge_at_second_order():
    points, counts, errors = sphere_points(777), np.array([1000, 4000, 16000]), []
    (x, y, z), w = points.T, tangential(points)
    for count in counts:
        state = with_unknowns(sphere_state(count))
        scalar, vector, order = (sample_unknown(state, name, points) for name in ("φ", "w", "B"))
        turn = np.exp(3j * np.arctan2(dot(order, np.cross(points, w)), dot(order, w)))
        misses = scalar - x * y - z, norm(vector - w), abs(norm(order) * turn - norm(w) ** 3)
        errors.append([np.sqrt(np.mean(miss**2)) for miss in misses])
    for of_unknown in np.transpose(errors):
        assert slope(counts**-0.5, of_unknown) == pytest.approx(2, abs=0.15)


def test_samples_keep_the_shape_of_the_points_and_may_vanish(state):
    still = with_values(state, w=np.zeros_like(state.field.points))
    assert np.array_equal(sample_unknown(still, "w", np.ones((2, 4, 3))), np.zeros((2, 4, 3)))
    assert sample_unknown(state, "φ", []).shape == (0,)
    assert sample_unknown(state, "B", [1, 0, 0]).shape == (3,)
    order = sample_unknown(state, "order", state.field.points)
    assert norm(order) == pytest.approx(state.field.order)
    with pytest.raises(InputError, match="order, φ, w, B"):
        sample_unknown(state, "c", [1, 0, 0])


@pytest.mark.parametrize(
    ("values", "scale"),
    [
        ([-0.3, 0.8], (-0.8, 0.8)),
        ([-1e-4, 1.0001], (0, 1)),
        ([-5, -2], (-5, -2)),
        ([300.001, 300.02], (300.001, 300.02)),
        ([0.3, 0.3 + 1e-12], (0, 0.6)),
        ([-2, -2], (-4, 0)),
        ([0, 0], (-1, 1)),
        ([1e-9, np.nan, 3e-9], (1e-9, 3e-9)),
        ([[0, 3, 4], [1, 0, 0]], (0, 5)),
        ([[0, 0, 0]], (0, 1)),
    ],
)
def test_the_scale_suits_the_values(values, scale):
    colouring = unknown_colouring("c", np.array(values, dtype=float))
    assert (colouring.low, colouring.high) == pytest.approx(scale, rel=1e-9, abs=0)


def test_the_picture_is_red_where_a_scalar_is_positive(state, tmp_path):
    with_values(state, φ=state.field.points[:, 0]).plot(tmp_path / "a.png", colour="φ", view=(0, 0))
    red, _, blue = np.moveaxis(imread(tmp_path / "a.png")[200:-400, :, :3], -1, 0)
    front, back = (half.mean() for half in np.array_split(red - blue, 2, axis=1))
    assert front > 0.1 and back < -0.1


def test_view_takes_any_name_that_the_result_has(folder, tmp_path):
    for given, taken in (("B", "B"), ("Energy", "energy")):
        page = tmp_path / f"{given}.html"
        assert command("view", folder, "--colour", given, "--html", page).returncode == 0
        assert page_data(page)["colour"] == taken
    assert {"φ", "w", "B"} < page_data(page)["frames"][0]["colourings"].keys()
    said = refusal("view", folder, "--colour", "c", "--png", tmp_path / "a.png")
    assert {"order", "φ", "w", "B"} < set(re.findall(r"\w+", said))


def test_other_arrays_are_not_taken_for_unknowns(tmp_path):
    state = with_values(sphere_state(100), area=np.ones(100))
    with pytest.raises(InputError, match="area"):
        state.plot(tmp_path / "a.png", colour="area")


def test_an_unfinished_run_has_one_scale_for_all_frames(tmp_path):
    state, history = sphere_state(100), History(tmp_path)
    levels = [-4.0, *np.linspace(0, 2, 25)]
    history.begin()
    for index, level in enumerate(levels):
        field = with_values(state, φ=np.full(100, level)).field
        write_field(history.frame(index), field, state.comm)
    history.commit([float(index) for index in range(len(levels))], {})
    play(tmp_path, tmp_path / "run.html", colour="φ")
    for frame, level in zip(page_data(tmp_path / "run.html")["frames"], levels, strict=True):
        colouring = frame["colourings"]["φ"]
        assert colouring["range"] == ["-4", "4"]
        assert set(base64.b64decode(colouring["shares"])) == {round(255 * (level + 4) / 8)}
