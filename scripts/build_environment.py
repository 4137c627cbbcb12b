"""Install environment.yml from conda-forge, with no conda tool. ./run calls this when it must.

It runs on whatever Python the user has, from 3.8 on. The solving and installing are done by
py-rattler, the conda community's library, which pip fetches first. A site's settings for conda
and mamba say where the channel is.
"""

from __future__ import annotations

import asyncio
import contextlib
import fcntl
import importlib
import importlib.util
import os
import platform
import re
import resource
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import plain_yaml
import unverified_relay
from conda_settings import Settings, redacted

ROOT = Path(__file__).resolve().parents[1]
RATTLER = "py-rattler==0.25.0"  # the last for Python 3.8 and for 3.9, which macOS has
PLATFORMS = ("Linux x86_64", "Linux aarch64", "Darwin x86_64", "Darwin arm64")

LAUNCHER = """#!/bin/sh
"exec" "{python}" "$0" "$@"
import sys

from femshell.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
"""


class InstallError(Exception):
    """A failure whose message tells the user enough."""


def say(message: str) -> None:
    print(f"run: {redacted(message)}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def variables(changes: dict[str, str]) -> Iterator[None]:
    """Set environment variables for a block."""
    earlier = dict(os.environ)
    os.environ.update(changes)
    try:
        yield
    finally:
        for name in changes.keys() - earlier.keys():
            del os.environ[name]
        os.environ.update(earlier)


def call(*words: str | Path) -> str:
    """Run a program and return what it wrote, which the user sees only if it fails."""
    # Settings meant to protect the system's Python would refuse these private folders.
    settings = {"PIP_USER": "0", "PIP_REQUIRE_VIRTUALENV": "0", "PIP_NO_INPUT": "1"}
    done = subprocess.run(
        words, env={**os.environ, **settings}, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    output = done.stdout.decode(errors="replace").strip()
    if done.returncode:
        raise InstallError(f"{' '.join(map(str, words))} failed:\n{output}")
    return output


def import_rattler(folder: Path) -> Any:
    """Fetch py-rattler into `folder`. pip allows that on an externally managed Python too."""
    shutil.rmtree(folder, ignore_errors=True)
    python: str | Path = sys.executable
    if not importlib.util.find_spec("pip"):
        if not importlib.util.find_spec("ensurepip"):
            raise InstallError(
                f"{python} has no pip. On Debian or Ubuntu: sudo apt-get install python3-pip"
            )
        call(python, "-m", "venv", folder / "venv")
        python = folder / "venv" / "bin" / "python"
    call(python, "-m", "pip", "install", "--only-binary=:all:", "--target", folder, RATTLER)
    # Behind a proxy with its own certificate authority, trust what pip was told to trust.
    for bundle in re.findall(r"\.cert='(.+)'", call(python, "-m", "pip", "config", "list")):
        os.environ.setdefault("SSL_CERT_FILE", bundle)
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    return importlib.import_module("rattler")


async def solve(rattler: Any, channel: str, packages: list[str]) -> list[Any]:
    """Choose builds that need no particular processor or GPU: a cluster's nodes share them."""
    os.environ["CONDA_OVERRIDE_CUDA"] = ""
    if platform.machine() == "x86_64":
        os.environ["CONDA_OVERRIDE_ARCHSPEC"] = "x86_64"
    system = rattler.VirtualPackage.detect(rattler.VirtualPackageOverrides.from_env())
    # The default gateway has read the proxies and the certificates on import.
    gateway = rattler.Gateway()
    return await rattler.solve([channel], packages, gateway=gateway, virtual_packages=system)


async def install(rattler: Any, records: list[Any], prefix: Path) -> None:
    """Download and link the packages, and count them as they arrive."""
    # Many packages are unpacked at once, and macOS allows a process only 256 open files.
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        wanted = 8192 if hard == resource.RLIM_INFINITY else min(8192, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
    names = [f"{each.name.normalized}-{each.version}-{each.build}.json" for each in records]
    work = asyncio.ensure_future(rattler.install(records, prefix, show_progress=False))
    interval, end = (0.5, "\r") if sys.stderr.isatty() else (10, "\n")
    started = time.monotonic()
    while not work.done():
        await asyncio.wait([work], timeout=interval)
        count = sum((prefix / "conda-meta" / name).exists() for name in names)
        line = f"run: {count} of {len(names)} packages, {time.monotonic() - started:.0f} s"
        print(line, end="\n" if work.done() else end, file=sys.stderr, flush=True)
    work.result()


@contextlib.contextmanager
def reached(rattler: Any, address: str, settings: Settings) -> Iterator[str]:
    """The channel at `address` as rattler must be given it, with its proxy and certificates set."""
    with contextlib.ExitStack() as stack:
        url = address if "://" in address else rattler.Channel(address).base_url
        stack.enter_context(variables({**settings.proxies(url), **settings.certificates()}))
        if not settings.verifies and url.startswith("https:"):
            say("checking no certificates, as conda's setting ssl_verify asks")
            address = stack.enter_context(unverified_relay.relayed(url))
            # The relay uses the proxy, and rattler must not.
            direct = ",".join([os.environ.get("NO_PROXY", ""), unverified_relay.HOST]).strip(",")
            stack.enter_context(variables({"NO_PROXY": direct}))
        yield address


async def fetch(
    rattler: Any, channel: str, packages: list[str], prefix: Path, settings: Settings
) -> None:
    """Install the `packages` from the first of the `channel`'s addresses that serves them."""
    for address in settings.addresses(channel):
        with reached(rattler, address, settings) as source:
            try:
                say(f"choosing the packages from {address}")
                records = await solve(rattler, source, packages)
                (prefix / "ready").unlink(missing_ok=True)
                return await install(rattler, records, prefix)
            except Exception as error:
                if type(error).__name__ == "GatewayError":
                    say(f"cannot reach the channel {address}: {error}")
                else:
                    say(f"cannot install from {address}: {error}")
    heeded = ", ".join(settings.sources) or "none"
    raise InstallError(
        f"conda settings heeded: {heeded}. For a mirror or a proxy, see docs/install.md."
    )


def link_checkout(prefix: Path) -> None:
    """Install the checkout in place. Through pip, it would ask for the DOLFINx wheel as well."""
    site = next(prefix.glob("lib/python3.??/site-packages"))
    (site / "femshell.pth").write_bytes(os.fsencode(ROOT) + b"\n")
    source = (ROOT / "femshell" / "__init__.py").read_text(encoding="utf-8")
    (version,) = re.findall(r'^__version__ = "(.*)"', source, re.MULTILINE)
    (site / "femshell.egg-info").write_text(
        f"Metadata-Version: 1.0\nName: femshell\nVersion: {version}\n", encoding="utf-8"
    )
    launcher = prefix / "bin" / "femshell"
    launcher.write_text(LAUNCHER.format(python=prefix / "bin" / "python"), encoding="utf-8")
    launcher.chmod(0o755)


def compile_bytecode(prefix: Path) -> None:
    """As pip does. Where Python may not write its own, each command would take seconds longer."""
    say("compiling the Python files")
    folders = [ROOT / "femshell", *prefix.glob("lib/python3.??")]
    words = [prefix / "bin" / "python", "-I", "-m", "compileall", "-qq", "-j0", "-x", "/tests?/"]
    # Some packages ship files that are not meant to compile.
    subprocess.run([*words, *folders], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def remove(path: Path) -> None:
    if path.is_symlink():
        path.unlink()
    elif path.exists():
        shutil.rmtree(path)


async def build(prefix: Path, stamp: bytes) -> None:
    """Bring `prefix` up to date. The stamp, the checkout's path and a checksum, is written last."""
    ready = prefix / "ready"
    intact = ready.exists() and (prefix / "bin" / "python").exists()
    previous = ready.read_bytes() if intact else b""
    if previous == stamp:
        return
    settings = Settings()
    if previous.splitlines()[:-1] == stamp.splitlines()[:-1]:
        say(f"updating {prefix}")
    else:  # new, cut short, or moved and so pointing at its old place
        say(f"building {prefix} from conda-forge (a few minutes; 0.8 GB to fetch, 4 GB on disk)")
        remove(prefix)
    if prefix != ROOT / ".venv":
        remove(ROOT / ".venv")
        (ROOT / ".venv").symlink_to(prefix)

    environment = plain_yaml.parse((ROOT / "environment.yml").read_text(encoding="utf-8"))
    (channel,), wanted = environment["channels"], environment["dependencies"]
    packages = [each for each in wanted if isinstance(each, str)]
    from_pip = [name for each in wanted if isinstance(each, dict) for name in each["pip"]]
    with variables(settings.proxies()):
        rattler = import_rattler(prefix / "installer")
        await fetch(rattler, channel, packages, prefix, settings)
        if from_pip:
            say(f"adding {', '.join(from_pip)} with pip")
            call(prefix / "bin" / "python", "-I", "-m", "pip", "install", *from_pip)
    link_checkout(prefix)
    compile_bytecode(prefix)
    shutil.rmtree(prefix / "installer", ignore_errors=True)
    ready.write_bytes(stamp)


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Wait for other installs. The system frees the lock if its holder is killed."""
    with path.open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            say("waiting for another ./run to finish installing")
            fcntl.flock(lock, fcntl.LOCK_EX)
        except OSError:  # some network file systems have no locks
            pass
        yield


def main(prefix: str, stamp: str) -> int:
    system = f"{platform.system()} {platform.machine()}"
    if system not in PLATFORMS:
        say(f"conda-forge has no DOLFINx with PETSc for {system}: see docs/install.md")
        return 1
    if system != PLATFORMS[0]:
        say(f"femshell is untried on {system}, but conda-forge has its packages")
    try:
        with locked(ROOT / ".venv.lock"):
            asyncio.run(build(Path(prefix), os.fsencode(stamp)))
    except KeyboardInterrupt:
        say("interrupted. Run the command again: finished downloads are kept.")
        return 130
    except Exception as error:  # rattler's errors share no narrower class
        say(str(error) or repr(error))
        say("the install failed. Run the command again to retry: finished downloads are kept.")
        return 1
    return 0


if __name__ == "__main__":
    # Python's orderly exit can crash while rattler's threads are still running.
    os._exit(main(*sys.argv[1:]))
