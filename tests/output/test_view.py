"""`femshell view` and `State.plot` on a real X server, in a real browser, and with neither."""

import contextlib
import dataclasses
import html
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from PIL import Image, ImageGrab
from results_fields import sphere_state
from support import command, refusal
from tools import needs

from femshell import compare
from femshell.plot import style
from femshell.state import load

NAME = "</script><b id=injected>$1 & 'é'"
PATIENCE = 120  # seconds


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    state = dataclasses.replace(sphere_state(800), inputs={"surface": NAME})
    return state.save(tmp_path_factory.mktemp("result"))


def shares(image):
    """The parts of the middle of `image` that are ink, the orange of a defect, and yellow."""
    pixels = np.asarray(image.convert("RGB"))[60:-60, 150:-150] / 255
    red, green, blue = pixels.reshape(-1, 3).T
    return SimpleNamespace(
        ink=np.mean(np.abs(pixels - to_rgb(style.INK)).max(axis=2) < 0.3),
        defect=np.mean((red - blue > 0.45) & (red - green > 0.1)),
        yellow=np.mean((green - blue > 0.06) & (red - green < 0.1)),
    )


@contextlib.contextmanager
def started(*arguments, **options):
    with subprocess.Popen(list(map(str, arguments)), text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextlib.contextmanager
def virtual_screen():
    # Without -noreset, the end of each screenshot restarts the server under a connecting viewer.
    size = ("-screen", 0, "1000x800x24", "-nolisten", "tcp", "-noreset")
    with started("Xvfb", "-displayfd", 1, *size, stdout=subprocess.PIPE) as server:
        yield f":{server.stdout.readline().strip()}"


def screen_when(display, condition):
    deadline = time.monotonic() + PATIENCE
    while not condition(seen := shares(ImageGrab.grab(xdisplay=display))):
        assert time.monotonic() < deadline, seen
        time.sleep(0.5)
    return seen


@pytest.mark.slow
@needs("Xvfb", "xdotool")
@pytest.mark.parametrize("ending", ["q", "Ctrl-C"])
def test_the_window_answers_to_keys(result, ending):
    with virtual_screen() as display:
        options = {"env": os.environ | {"DISPLAY": display}, "stderr": subprocess.PIPE}

        def press(*keys):
            subprocess.run(["xdotool", "mousemove", "500", "400", "key", *keys], **options)

        with started(sys.executable, "-m", "femshell", "view", result, **options) as viewer:
            first = screen_when(display, lambda seen: seen.defect > 0 and 0.01 < seen.ink < 0.3)
            assert first.yellow < 0.01
            if ending == "q":
                press("c", "c", "l")
                screen_when(display, lambda seen: seen.yellow > 0.2 and seen.ink > 1.2 * first.ink)
                press("q")
            else:
                viewer.send_signal(signal.SIGINT)
            said = viewer.communicate(timeout=PATIENCE)[1]
    expected = (0, "") if ending == "q" else (130, "femshell: interrupted\n")
    assert (viewer.returncode, said) == expected


def slide_to(frame):
    return f"byId('slider').value = {frame}; byId('slider').dispatchEvent(new Event('input'))"


def browse(page, folder, script=None):
    """The document after its own scripts and perhaps another have run, and a screenshot."""
    if script:
        source = page.read_text("utf-8").replace("</body>", f"<script>{script}</script></body>")
        (page := folder / "scripted.html").write_text(source, "utf-8")
    flags = [
        *("--headless", "--disable-quic", "--no-first-run", "--disable-background-networking"),
        *("--disable-component-update", "--disable-sync", f"--user-data-dir={folder}/profile"),
        *("--use-angle=swiftshader", "--enable-unsafe-swiftshader", "--window-size=1000,800"),
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
        *("--dump-dom", f"--screenshot={folder}/shot.png", "--enable-logging=stderr"),
    ]
    done = subprocess.run(
        ["chromium", *flags, page.as_uri()], capture_output=True, text=True, timeout=2 * PATIENCE
    )
    assert not re.search("Uncaught|Content Security Policy|INVALID_", done.stderr), done.stderr
    return done.stdout, shares(Image.open(folder / "shot.png"))


@pytest.mark.slow
@needs("chromium")
def test_the_page_works_in_a_browser(result, tmp_path):
    page = tmp_path / "page.html"
    load(result).plot(page)
    source = page.read_text(encoding="utf-8")
    assert not re.search(r"https?:|\bsrc=|\bhref=", source)
    choose = "byId('colour').value = 'energy'; byId('colour').dispatchEvent(new Event('change'))"
    document, seen = browse(page, tmp_path, choose)
    assert seen.ink > 0.01 and seen.defect > 0 and seen.yellow > 0.2
    assert html.unescape(re.search("<h1>(.*)</h1>", document)[1]) == NAME
    assert "<b id" not in document


@pytest.mark.slow
def test_files_are_written_in_silence_and_not_overwritten_unasked(result, tmp_path, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    done = command("view", result / "field.vtu", "--png", "a.png", "--html", "a.html", cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr) == (0, "Wrote a.png\nWrote a.html\n", "")
    assert Image.open(tmp_path / "a.png").width == 2100
    assert "--overwrite" in refusal("view", result, "--html", "a.html", cwd=tmp_path)
    assert "must end in" in refusal("view", result, "--png", result / "field.vtu", "--overwrite")


def test_without_a_display_files_are_written_and_named(result, tmp_path, monkeypatch, caplog):
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.chdir(tmp_path)
    load(result).plot()
    picture, page = re.search(r"no display.*Wrote (\S+), and (\S+)", caplog.text).groups()
    assert Image.open(picture).format == "PNG"
    assert Path(page).read_text(encoding="utf-8").startswith("<!doctype html>")


def test_a_notebook_gets_the_picture_inline(result, monkeypatch):
    shown = []
    ipython = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=object()))
    display = SimpleNamespace(display=lambda forms, **_: shown.append(forms))
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    ipython.version_info = (9, 0)
    load(result).plot()
    assert shown[0]["image/png"].startswith(b"\x89PNG")
    assert shown[0]["text/html"].count("<") == 2


def test_a_chart_with_no_path_goes_to_the_notebook_or_to_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    comparison, shown = compare(models="patchwork"), []
    comparison.plot()
    ipython = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=object()))
    display = SimpleNamespace(display=shown.append, Image=lambda data, **_: data)
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    ipython.version_info = (9, 0)
    comparison.plot()
    assert shown == [Path("results/chart/picture.png").read_bytes()]
