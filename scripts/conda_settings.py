"""Where a site's settings for conda and mamba say that a channel is, and how to reach it."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import plain_yaml

_KINDS = {
    "channel_alias": str,
    "channels": list,
    "custom_channels": dict,
    "custom_multichannels": dict,
    "mirrored_channels": dict,
    "proxy_servers": dict,
    "ssl_verify": str,
}
_NAMES = (".condarc", "condarc", "condarc.d", ".mambarc", "mambarc", "mambarc.d")
_FALSE = ("false", "no", "off", "0", "<false>")
_TRUE = ("true", "yes", "on", "1", "truststore", "<system>")


def redacted(text: str) -> str:
    """`text` without the passwords, tokens and queries of its URLs."""
    text = re.sub(r"(?<=://)\S*@", "***@", text)
    return re.sub(r"(https?://\S*?(?:/t/|\?))[^/\s]+", r"\1***", text)


def setting_files() -> Iterator[Path]:
    """The files that conda or mamba would read. Later ones take precedence."""
    variable, home = os.environ.get, Path.home()
    conda = variable("CONDA_EXE") or shutil.which("conda")
    root = variable("CONDA_ROOT") or (conda and Path(conda).resolve().parents[1])
    folders = ["/etc/conda", "/var/lib/conda", root, variable("MAMBA_ROOT_PREFIX")]
    for configuration in filter(None, [variable("XDG_CONFIG_HOME"), home / ".config"]):
        folders += [Path(configuration, "conda"), Path(configuration, "mamba")]
    places = _within(*folders, home / ".conda") + [home / ".condarc"]
    places += _within(home / ".mamba") + [home / ".mambarc"] + _within(variable("CONDA_PREFIX"))
    places += [
        Path(variable(name)).expanduser() for name in ("CONDARC", "MAMBARC") if variable(name)
    ]
    for place in filter(lambda path: os.access(path, os.R_OK), places):
        yield from (
            sorted([*place.glob("*.yml"), *place.glob("*.yaml")]) if place.is_dir() else [place]
        )


def _within(*folders: str | Path | None) -> list[Path]:
    return [Path(folder, name) for folder in folders if folder for name in _NAMES]


class Settings:
    """The settings of all files and variables, merged as conda merges them."""

    def __init__(self) -> None:
        self._values: dict[str, Any] = {name: kind() for name, kind in _KINDS.items()}
        self._final: set[str] = set()
        self.sources: list[str] = []
        for path in setting_files():
            text = path.read_text(encoding="utf-8-sig", errors="replace")
            self._merge(str(path), text)
            self._final.update(re.findall(r"(?m)^(\w+):.*#!final", text))
        for tool in ("CONDA", "MAMBA"):
            for name in _KINDS:
                variable = f"{tool}_{name.upper()}"
                text = os.environ.get(variable, "").strip()
                if text:
                    is_bare_list = name == "channels" and not text.startswith("[")
                    self._merge(
                        variable, f"{name}: [{text}]" if is_bare_list else f"{name}: {text}"
                    )

    def _merge(self, source: str, text: str) -> None:
        try:
            given = plain_yaml.parse(os.path.expandvars(text)) or {}
            if not isinstance(given, dict):
                raise ValueError("it is not a list of settings")
            for name, kind in _KINDS.items():
                value, earlier = given.get(name), self._values[name]
                if not value or name in self._final:
                    continue
                if not isinstance(value, kind):
                    raise ValueError(f"{name} has the wrong form")
                if kind is dict:
                    value = {**earlier, **value}
                self._values[name] = value + earlier if kind is list else value
                if source not in self.sources:
                    self.sources.append(source)
        except ValueError as error:
            raise ValueError(f"cannot read conda's settings in {source}: {error}") from None

    def addresses(self, channel: str) -> list[str]:
        """The mirrors of a `channel`, to be tried in turn. Without any, its bare name."""
        values = self._values
        for name in ("mirrored_channels", "custom_multichannels"):
            mirrors = values[name].get(channel)
            if mirrors:
                return [_url(each) for each in ([mirrors] if isinstance(mirrors, str) else mirrors)]
        base = values["custom_channels"].get(channel) or values["channel_alias"]
        found = [_url(base)] if base else []
        if base and not found[0].endswith(f"/{channel}"):
            found[0] += f"/{channel}"
        listed = [_url(each) for each in values["channels"] if "/" in str(each)]
        return found + [url for url in listed if url.endswith(f"/{channel}")] or [channel]

    def proxies(self, address: str = "") -> dict[str, str]:
        """The environment variables that send requests for an `address` through its proxy."""
        servers, variables = self._values["proxy_servers"], {}
        host = urlsplit(address).hostname
        for scheme in ("http", "https"):
            keys = (f"{scheme}://{host}", scheme, f"all://{host}", "all")
            proxy = next(filter(None, map(servers.get, keys)), None)
            if proxy:
                variables[f"{scheme}_proxy"] = variables[f"{scheme.upper()}_PROXY"] = proxy
        return variables

    @property
    def verifies(self) -> bool:
        return self._values["ssl_verify"].lower() not in _FALSE

    def certificates(self) -> dict[str, str]:
        """The environment variable that names the authorities to trust, if the site has its own."""
        given = self._values["ssl_verify"]
        if given.lower() in ("", *_TRUE, *_FALSE):
            bundle = os.environ.get("SSL_CERT_FILE") or os.environ.get("REQUESTS_CA_BUNDLE")
            return {"SSL_CERT_FILE": bundle} if bundle else {}
        path = Path(given).expanduser()
        if not path.exists():
            raise ValueError(f"conda's setting ssl_verify names {path}, which does not exist")
        return {"SSL_CERT_DIR" if path.is_dir() else "SSL_CERT_FILE": str(path)}


def _url(given: str) -> str:
    return (given if "://" in given else Path(given).expanduser().absolute().as_uri()).rstrip("/")
