"""A run in time as a movie of the shell from both sides. It needs no OpenGL."""

import io
import shutil
import subprocess
from collections.abc import Iterable, Iterator
from pathlib import Path

from PIL import Image

from femshell.errors import InputError
from femshell.plot import style
from femshell.plot.camera import best_camera
from femshell.plot.picture import draw_picture
from femshell.plot.scene import Scene

_FRAMES_PER_SECOND, _DOTS_PER_INCH = 12, 110


def write_movie(
    path: Path,
    scene: Scene,
    colour: str | None,
    streamlines: bool,
    frames: Iterable[tuple[float, Scene]],
    symbol: str = "t",
) -> None:
    """Draw the `frames`, each a value of `symbol` and a scene, from the camera for `scene`."""
    camera = best_camera(scene)

    def pictures() -> Iterator[bytes]:
        for time, each in frames:
            each.title = f"{style.one_line(scene.title, 60)}     {symbol} = {time:#.4g}"
            picture = io.BytesIO()
            draw_picture(picture, each, colour, streamlines, camera, _DOTS_PER_INCH)
            yield picture.getvalue()

    if path.suffix.lower() == ".mp4":
        _encode(path, pictures())
        return
    first, *others = (Image.open(io.BytesIO(picture)) for picture in pictures())
    duration = 1000 // _FRAMES_PER_SECOND
    first.save(path, save_all=True, append_images=others, duration=duration, loop=0)


def _encode(path: Path, pictures: Iterable[bytes]) -> None:
    if (ffmpeg := shutil.which("ffmpeg")) is None:
        raise InputError("an .mp4 movie needs the program ffmpeg: install it, or write a .gif")
    source = ["-f", "image2pipe", "-framerate", str(_FRAMES_PER_SECOND), "-i", "-"]
    # Most players need this pixel format, and it needs an even size.
    form = ["-vf", "pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white", "-pix_fmt", "yuv420p"]
    command = [ffmpeg, "-y", "-loglevel", "error", *source, *form, str(path)]
    done = subprocess.run(command, input=b"".join(pictures), capture_output=True)
    if done.returncode:
        reason = " ".join(done.stderr.decode(errors="replace").split())[-200:]
        raise InputError(f"ffmpeg could not write the movie: {reason}")
