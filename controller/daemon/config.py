"""The configuration file. docs/configuration.md describes it for users."""

import os
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct

from controller.daemon.runtime_paths import RuntimePaths, default_paths
from drivers.errors import BeamctlError, InputError, suggest
from drivers.limits import MAX_LINK_NAME_CHARACTERS, MAX_LINKS
from drivers.spec import DeviceSpec

LOOPBACK = "127.0.0.1"
_LISTEN = re.compile(r"(?:(?:\[(?P<ipv6>[^\]]+)\]|(?P<host>[\w.-]*)):)?(?P<port>[0-9]{1,5})")
DEFAULT_LISTEN = "127.0.0.1:9860"
OFF = "off"
LEARN = "learn"
AUDIT_INTERVAL_S = 300.0
_NAMES_SHOWN = 5
"""Keeps a message about 1,000 links to a line."""

_YEAR_S = 365 * 86_400
Seconds = Annotated[float, Meta(gt=0, le=_YEAR_S)]
SecondsOrOff = Seconds | Literal["off"]
Level = Annotated[float, Meta(gt=-1_000, lt=1_000)]
Text = Annotated[str, Meta(min_length=1)]


class LinkConfig(Struct, frozen=True):
    device: Text
    policy: Text = "auto"
    sigma_db: Annotated[float, Meta(ge=0, le=100)] | None = None
    expect_db: Level | None = None
    floor_db: Level | None = None
    seed: Annotated[int, Meta(ge=0, lt=2**62)] = 0
    max_probes: Annotated[int, Meta(ge=1, le=10**9)] | None = None
    deadline_s: Seconds | None = None
    interval_s: Seconds = 0.1
    audit_interval_s: SecondsOrOff | None = None
    """None is `AUDIT_INTERVAL_S`, or longer where sweeps are slow."""
    realign_interval_s: SecondsOrOff = "off"
    stall_s: Seconds = 5.0
    site: Text | None = None
    """`LEARN`, or what `replay:` takes: a file and its options."""
    refine: bool = False


class MetricsConfig(Struct, frozen=True):
    listen: Text | None = None


class PageConfig(Struct, frozen=True):
    enabled: bool | None = None
    """None is on where the listener is loopback, and off elsewhere."""
    hosts: tuple[Text, ...] = ()


class HistoryConfig(Struct, frozen=True):
    max_days: Annotated[float, Meta(gt=0, le=36_500)] = 90.0
    max_events: Annotated[int, Meta(ge=1, le=10**9)] = 200_000
    max_mb: Annotated[float, Meta(ge=1, le=10**6)] = 100.0


class Settings(Struct, frozen=True):
    links: Annotated[dict[str, LinkConfig], Meta(max_length=MAX_LINKS)]
    metrics: MetricsConfig = MetricsConfig()
    page: PageConfig = PageConfig()
    history: HistoryConfig = HistoryConfig()
    control_socket: Text | None = None
    state_dir: Text | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"


class Hardware(NamedTuple):
    """What a link's settings tell of its instruments. A rig's file may name any."""

    address: str | None
    """None for a simulated or replayed radio, which has none."""
    steerers: frozenset[str]
    file_stamps: list[tuple[int, int]]
    """The size and time of each file that the link names, so that a reload sees edits."""


@dataclass(frozen=True)
class Config:
    settings: Settings
    path: Path | None
    """None for the daemon that runs without a file."""
    hardware: Mapping[str, Hardware] = field(default_factory=dict)
    """Of each link, once `load_config` has checked them."""

    @property
    def base_dir(self) -> Path | None:
        return None if self.path is None else self.path.parent

    @property
    def paths(self) -> RuntimePaths:
        socket, state = self.settings.control_socket, self.settings.state_dir
        default = default_paths(self.path)
        return RuntimePaths(
            config_relative(self.path, socket) if self.path and socket else default.control_socket,
            config_relative(self.path, state) if self.path and state else default.state_dir,
        )


def config_relative(config_path: Path, text: str) -> Path:
    return config_path.absolute().parent / os.path.expanduser(text)  # noqa: PTH111 (Path's raises on ~nobody)


def read_config(path: Path) -> Config:
    """Read a file, but leave its devices and policies unchecked: that would load their libraries."""
    return _read(path)[0]


def load_config(path: Path | None) -> Config:
    """Read a file and check it as far as needs no radio. No file gives one simulated link."""
    if path is None:
        return Config(Settings({"sim": LinkConfig("sim")}), None, {"sim": Hardware(None, frozenset(), [])})

    from controller.policies.registry import check_policy

    config, error_at = _read(path)
    keys: tuple[str, ...] = ("metrics", "listen")
    hardware: dict[str, Hardware] = {}
    holders: dict[str, str] = {}
    try:
        listen = config.settings.metrics.listen
        if listen is not None and listen != OFF:
            parse_listen(listen)
        for name, link in config.settings.links.items():
            keys = ("links", name, "device")
            hardware[name] = _hardware(link, config.base_dir)
            for steerer in hardware[name].steerers:
                if holders.setdefault(steerer, name) != name:
                    raise InputError(
                        f"link {holders[steerer]} steers {steerer} too, and the two would probe over each "
                        "other; make them one link with stations (`meters` in a rig's file)"
                    )
            keys = ("links", name, "policy")
            check_policy(link.policy)
            keys = ("links", name, "site")
            _check_site(link, config.base_dir)
    except BeamctlError as error:
        raise error_at(keys, f"{'.'.join(keys)}: {error}") from error
    return replace(config, hardware=hardware)


def _hardware(link: LinkConfig, base_dir: Path | None) -> Hardware:
    from drivers.registry import check_device

    device, spec, stamps = check_device(link.device, base_dir=base_dir), DeviceSpec(link.device, base_dir), []
    if refusal := getattr(device, "refusal", None):
        raise refusal
    words = [spec.target, *spec.values.values()]
    if link.site is not None and link.site != LEARN:
        words.append(DeviceSpec(f"replay:{link.site.removeprefix('replay:')}").target)
    for word in words:
        with suppress(OSError, ValueError, RuntimeError):
            if (path := spec.resolve(word)).is_file():
                stamps.append((path.stat().st_size, path.stat().st_mtime_ns))
    address = None if spec.kind in ("sim", "replay") else spec.address
    return Hardware(address, frozenset(getattr(device, "steerers", ())), stamps)


def _check_site(link: LinkConfig, base_dir: Path | None) -> None:
    if link.site == LEARN and link.audit_interval_s == OFF:
        raise InputError("a site is learned from audits, which are off; set audit_interval_s")
    if link.site == OFF:
        raise InputError("a link has no site unless it is given one; remove the key")
    if link.site is not None and link.site != LEARN:
        from drivers.replay import read_sweeps

        read_sweeps(link.site, base_dir)


def choose_link(name: str | None, names: Collection[str]) -> str:
    """Return the name that a command gave, if a link has it; with no name, the only one."""
    if name is None and len(names) > 1:
        raise InputError(f"the daemon has several links; give --link, one of {some_names(list(names))}")
    if name is None:
        return next(iter(names))
    if name not in names:
        raise InputError(f"no link {name[:100]!r}; {suggest(name[:100], names)[:300]}")
    return name


def link_of(shown: str, links: Collection[str]) -> str | None:
    """Return the configured link that a name stands for, or is a station of."""
    names = [shown, *(shown[:end] for end in reversed(range(len(shown))) if shown[end] == "/")]
    return next((name for name in names if name in links), None)


def some_names(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


def _read(path: Path) -> tuple[Config, Callable[[tuple[str, ...], str], InputError]]:
    """Return the configuration, and what makes an error that names a key's line."""
    from drivers.files.config import YamlFile  # `beamctl --help` needs no YAML

    file = YamlFile(path)
    settings = file.convert(Settings)
    if not settings.links:
        raise file.error(("links",), "links is empty; add one, as in `links: {roof: {device: sim}}`")
    texts: dict[tuple[str, ...], str | None] = {
        ("control_socket",): settings.control_socket,
        ("state_dir",): settings.state_dir,
    }
    for name, link in settings.links.items():
        if not name.strip() or len(name) > MAX_LINK_NAME_CHARACTERS or _has_control_character(name):
            wanted = f"1 to {MAX_LINK_NAME_CHARACTERS} characters on one line"
            raise file.error(("links", name), f"a link's name must be {wanted}, not {name[:40]!r}")
        texts["links", name, "device"] = link.device.strip()
    for keys, text in texts.items():
        if text and _has_control_character(text):
            raise file.error(keys, f"{keys[-1]} holds a line break or another control character; remove it")
    for host in settings.page.hosts:
        if not re.fullmatch(r"[\w.-]+", host, re.ASCII):
            wanted = "a name such as radio.lab.example, with no http://, port or wildcard"
            raise file.error(("page", "hosts"), f"each of page.hosts must be {wanted}, not {host[:60]!r}")
    return Config(settings, path.absolute()), file.error


def _has_control_character(text: str) -> bool:
    return any(unicodedata.category(char) in ("Cc", "Cs") for char in text)


def parse_listen(listen: str) -> tuple[str, int]:
    """Split `HOST:PORT` or `[IPv6]:PORT`. A port on its own is on loopback, never on every interface."""
    match = _LISTEN.fullmatch(listen.strip())
    if match is None or int(match["port"]) > 65_535:
        raise InputError(f"{listen!r} is no address to listen on; write HOST:PORT, as in {LOOPBACK}:9860")
    return match["ipv6"] or match["host"] or LOOPBACK, int(match["port"])
