"""./run and its installer, with stand-ins for pip and py-rattler that reach only this machine."""

import contextlib
import os
import re
import shutil
import signal
import ssl
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from support import ROOT

PIP = """
import pathlib, shutil, sys
if "config" in sys.argv:
    sys.exit()
target = pathlib.Path(sys.argv[sys.argv.index("--target") + 1])
target.mkdir(parents=True)
shutil.copy(pathlib.Path(__file__).parents[1] / "stand_in.py", target / "rattler.py")
"""

RATTLER = """
import asyncio, base64, os, pathlib, sys, types, urllib.parse, urllib.request

VirtualPackage = types.SimpleNamespace(detect=lambda overrides: [])
VirtualPackageOverrides = types.SimpleNamespace(from_env=lambda: None)
Channel = lambda name: types.SimpleNamespace(base_url="https://channels.invalid/" + name)
Gateway = object

class GatewayError(Exception):
    pass

def download(channel):
    '''As rattler, this takes its proxy and its certificates from the environment.'''
    url = urllib.parse.urlsplit(channel + "/noarch/repodata.json")
    user, _, host = url.netloc.rpartition("@")
    headers = {"Authorization": "Basic " + base64.b64encode(user.encode()).decode()} if user else {}
    request = urllib.request.Request(url._replace(netloc=host).geturl(), headers=headers)
    try:
        print("fetched", urllib.request.build_opener().open(request).read().decode(), flush=True)
    except OSError as error:
        raise GatewayError(f"{url.geturl()}: {error}")

async def solve(channels, packages, gateway, virtual_packages):
    if "://" in channels[0]:
        download(channels[0])
    if "OFFLINE" in os.environ:
        raise RuntimeError("no network")
    print("solved", channels, packages, flush=True)
    return []

async def install(records, prefix, show_progress):
    for folder in ("bin", "lib/python3.12/site-packages", "etc/conda/activate.d"):
        (prefix / folder).mkdir(parents=True, exist_ok=True)
    (prefix / "bin/python").write_text("#!/bin/sh\\n")
    (prefix / "bin/python").chmod(0o755)
    (prefix / "etc/conda/activate.d/hook.sh").write_text("echo noise $UNSET; export HOOKED=yes")
    print("installing", flush=True)
    await asyncio.sleep(float(os.environ.get("SECONDS_TO_INSTALL", 0)))
"""


@pytest.fixture
def clone(tmp_path, monkeypatch):
    folder = tmp_path / "clone"
    for name in ("run", "environment.yml", "femshell/__init__.py"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    shutil.copytree(ROOT / "scripts", folder / "scripts")
    tools = tmp_path / "tools"
    (tools / "pip").mkdir(parents=True)
    (tools / "pip" / "__init__.py").touch()
    (tools / "pip" / "__main__.py").write_text(PIP)
    (tools / "stand_in.py").write_text(RATTLER)
    monkeypatch.setenv("PYTHONPATH", str(tools))
    monkeypatch.setenv("FEMSHELL_PYTHON", sys.executable)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in list(os.environ):
        if re.match("(?i)CONDA|MAMBA|XDG_CONFIG|.*_proxy$", name):
            monkeypatch.delenv(name)
    return folder


def start(clone, *words, **variables):
    return subprocess.Popen(
        [clone / "run", *(words or ["echo", "two words"])],
        env=os.environ | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # Tests that were started in the background would pass on their deafness to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def run(clone, *words, **variables):
    process = start(clone, *words, **variables)
    output = process.communicate(timeout=120)
    return subprocess.CompletedProcess(process.args, process.returncode, *output)


def add_package(clone):
    text = (clone / "environment.yml").read_text()
    (clone / "environment.yml").write_text(f"{text}  - six=1.17  # a remark\n")


def linked_checkout(clone):
    return (clone / ".venv/lib/python3.12/site-packages/femshell.pth").read_text().strip()


def test_it_installs_once_and_updates_when_a_package_is_added(clone):
    first, second = run(clone), run(clone)
    assert first.stdout == second.stdout == "two words\n"
    assert "solved ['conda-forge'] ['python=3.12', 'pip', " in first.stderr
    assert "solved" not in second.stderr
    (clone / ".venv" / "users-own").touch()
    add_package(clone)
    assert "'six=1.17']" in run(clone).stderr
    assert (clone / ".venv" / "users-own").exists()


def test_the_command_runs_in_the_activated_environment(clone, tmp_path):
    (tmp_path / "links").mkdir()
    (tmp_path / "links" / "run").symlink_to("../clone/run")
    script = 'echo "$HOOKED ${PETSC_DIR-none} $(command -v femshell)"; exit 3'
    done = run(tmp_path / "links", "sh", "-c", script, PETSC_DIR="/another/petsc")
    assert (done.returncode, done.stdout) == (3, f"yes none {clone}/.venv/bin/femshell\n")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_install_that_was_cut_short_starts_afresh(clone, number):
    process = start(clone, SECONDS_TO_INSTALL="60")
    assert "installing\n" in iter(process.stderr.readline, "")
    os.killpg(process.pid, number)
    output, errors = process.communicate(timeout=50)
    assert process.returncode and not output and "Traceback" not in errors
    (clone / ".venv" / "debris").touch()
    assert run(clone).stdout == "two words\n"
    assert not (clone / ".venv" / "debris").exists()


def test_an_update_without_a_network_keeps_the_environment(clone):
    run(clone)
    original = (clone / "environment.yml").read_text()
    add_package(clone)
    failed = run(clone, OFFLINE="1")
    assert (failed.returncode, failed.stdout) == (1, "") and "no network" in failed.stderr
    (clone / "environment.yml").write_text(original)
    assert run(clone, OFFLINE="1").stdout == "two words\n"


def test_runs_that_start_together_install_once(clone):
    processes = [start(clone, SECONDS_TO_INSTALL="1") for _ in range(3)]
    outputs, errors = zip(*(each.communicate(timeout=120) for each in processes), strict=True)
    assert outputs == ("two words\n",) * 3
    assert "".join(errors).count("solved") == 1


@pytest.mark.parametrize("name", ["moved", "my clone"])
def test_a_moved_checkout_is_rebuilt_at_a_path_without_spaces(clone, name):
    run(clone)
    moved = clone.rename(clone.with_name(name))
    done = run(moved, "printenv", "CONDA_PREFIX")
    assert "building" in done.stderr
    assert done.stdout == f"{(moved / '.venv').resolve()}\n" and " " not in done.stdout
    assert linked_checkout(moved) == str(moved)


def test_an_unusable_python_is_named(clone):
    done = run(clone, FEMSHELL_PYTHON="no-such-python")
    assert done.returncode == 1
    assert "no-such-python is not Python 3.8 or later" in done.stderr


def test_the_libraries_get_one_thread_but_md_still_chooses_its_own(clone, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    script = (
        "import numpy, threadpoolctl; from femshell.md.threads import thread_counts;"
        "print({pool['num_threads'] for pool in threadpoolctl.threadpool_info()},"
        "thread_counts(None, 1))"
    )
    words = ("env", f"PYTHONPATH={ROOT}", "NUMBA_NUM_THREADS=2", sys.executable, "-c", script)
    assert run(clone, *words).stdout == "{1} [1, 2]\n"
    assert run(clone, "printenv", "OMP_NUM_THREADS", OMP_NUM_THREADS="3").stdout == "3\n"


class Echo(BaseHTTPRequestHandler):
    """A mirror, or a proxy, that serves the address that it is asked for."""

    def do_GET(self):
        self.send_response(404 if "missing" in self.path else 200)
        self.end_headers()
        self.wfile.write(f"{self.path} {self.headers['Authorization']}".encode())


@contextlib.contextmanager
def served(context=None):
    with HTTPServer(("127.0.0.1", 0), Echo) as server:
        if context:
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@pytest.fixture(scope="module")
def mirror():
    with served() as host:
        yield host


ALIAS, OTHER = "channel_alias: URL/site", "channel_alias: URL/other"


@pytest.mark.parametrize(
    "settings",
    [
        {".condarc": f"# ours\nchannels:\n- defaults\n{ALIAS}/  # near\nenvs_dirs: [a, b]"},
        {".config/conda/condarc.d/site.yml": ALIAS},
        {".conda/condarc": OTHER, ".condarc": OTHER, ".mambarc": ALIAS},
        {".conda/condarc": f"{ALIAS} #!final", "CONDA_CHANNEL_ALIAS": "URL/other"},
        {".condarc": OTHER, "CONDARC": "~/rc.yml", "rc.yml": ALIAS},
        {"MAMBARC": "~/rc.yml", "rc.yml": "channel_alias: URL/${PLACE}", "PLACE": "site"},
        {"CONDA_EXE": "HOME/base/bin/conda", "base/.condarc": ALIAS},
        {"MAMBA_ROOT_PREFIX": "HOME/base", "base/.mambarc": ALIAS},
        {".condarc": OTHER, "CONDA_CHANNEL_ALIAS": "URL/site"},
        {".condarc": f"{OTHER}\ncustom_channels:\n  bioconda: URL\n  conda-forge: 'URL/site'"},
        {
            ".condarc": "custom_channels: {b: c, conda-forge: URL/site}",
            ".mambarc": "custom_channels: {a: b}",
        },
        {"MAMBA_CUSTOM_CHANNELS": '{"conda-forge": "URL/site/conda-forge"}'},
        {".condarc": "channels:\n  - URL/other/main\n  - URL/site/conda-forge/"},
        {"CONDA_CHANNELS": "defaults,URL/site/conda-forge"},
        {
            ".mambarc": f"{OTHER}\nmirrored_channels:\n  conda-forge: [URL/missing,\n"
            "    URL/site/conda-forge]"
        },
    ],
)
def test_a_sites_mirror_is_used(settings, clone, mirror, tmp_path):
    variables = {}
    for name, text in settings.items():
        text = text.replace("URL", f"http://{mirror}").replace("HOME", str(tmp_path))
        if name.isupper():
            variables[name] = text
        else:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
    done = run(clone, **variables)
    assert done.returncode == 0, done.stderr
    assert re.findall(r"fetched (\S+)", done.stderr) == ["/site/conda-forge/noarch/repodata.json"]


@pytest.mark.parametrize("key", ["http", "'http://127.0.0.1'"])
def test_a_sites_proxy_is_used(key, clone, mirror, tmp_path):
    (tmp_path / ".condarc").write_text(f"proxy_servers:\n    {key}: http://{mirror}")
    done = run(clone, CONDA_CHANNEL_ALIAS=f"http://{mirror}")
    assert f"fetched http://{mirror}/conda-forge/" in done.stderr  # only a proxy is told the host


def test_a_mirror_with_its_own_certificate_needs_ssl_verify(clone, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "site.pem"
    request = "req -x509 -nodes -newkey rsa:2048 -subj /CN=site -addext subjectAltName=IP:127.0.0.1"
    words = [shutil.which("openssl"), *request.split(), "-keyout", key, "-out", certificate]
    subprocess.run(words, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with served(context) as host:
        for verify, status in [("true", 1), (str(certificate), 0), ("False", 0)]:
            done = run(clone, CONDA_CHANNEL_ALIAS=f"https://a:b@{host}", CONDA_SSL_VERIFY=verify)
            assert done.returncode == status, done.stderr
            assert ("repodata.json Basic YTpi" in done.stderr) == (status == 0)
            shutil.rmtree(clone / ".venv")


def test_a_channel_that_cannot_be_reached_is_named_without_its_secrets(clone, mirror, tmp_path):
    (tmp_path / ".condarc").write_text(f"channel_alias: http://me:secret@{mirror}/t/secret/missing")
    done = run(clone)
    assert (done.returncode, done.stdout) == (1, "")
    assert re.search(f"cannot reach .*{mirror}.*missing/conda-forge", done.stderr)
    assert str(tmp_path / ".condarc") in done.stderr and "secret" not in done.stderr.replace(
        str(tmp_path), ""
    )


@pytest.mark.parametrize(
    "text", ["custom_channels: [a]", "channels: [a", "ssl_verify: /no/such.pem"]
)
def test_a_bad_setting_is_named(text, clone, tmp_path):
    (tmp_path / ".condarc").write_text(text)
    done = run(clone)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert re.search(r"\.condarc|/no/such\.pem", done.stderr)
