"""The configuration file, and where the daemon's own files go. docs/configuration.md describes both."""

import os
import re
import tempfile
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct

from drivers.errors import BeamctlError, InputError, suggest
from drivers.limits import MAX_LINK_NAME_CHARACTERS, MAX_LINKS
from drivers.spec import DeviceSpec

SYSTEM_CONFIG = Path("/etc/beamctl/beamctl.yaml")
FOLDER_MODE = 0o750
"""Of a folder that the daemon makes for its socket or its state: the same as the systemd unit gives them."""
_LISTEN = re.compile(r"(?:(?:\[(?P<ipv6>[^\]]+)\]|(?P<host>[\w.-]*)):)?(?P<port>[0-9]{1,5})")
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
DEFAULT_LISTEN = "127.0.0.1:9860"
OFF = "off"
LEARN = "learn"
AUDIT_INTERVAL_S = 300.0
_NAMES_SHOWN = 5
"""Keeps a message about 1,000 links to a line."""

Seconds = Annotated[float, Meta(gt=0, le=365 * 86_400)]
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

    address: str | None = None
    """None for a simulated or replayed radio, which has none."""
    steerers: frozenset[str] = frozenset()
    file_stamps: tuple[tuple[int, int], ...] = ()
    """The size and time of each file that the link names, so that a reload sees edits."""
    stop_plan: str | None = None
    """Of a rig: all that is needed to switch it off, whatever becomes of its files."""


class Config(NamedTuple):
    settings: Settings
    path: Path | None
    """None for the daemon that runs without a file."""
    base_dir: Path | None
    control_socket: Path
    state_dir: Path
    hardware: dict[str, Hardware]
    """Of each link, once `load_config` has checked them."""


def placed(path: Path | None, settings: Settings) -> Config:
    """Return the configuration with its paths. Those that it leaves out follow from the file's own."""
    if path is None:
        return Config(settings, None, None, _private_folder() / "beamctl.sock", state_home(), {})
    path, defaults = path.absolute(), (f"{path.stem}.sock", f"{path.stem}-state")
    if path.resolve() == SYSTEM_CONFIG.resolve():
        defaults = ("/run/beamctl/beamctl.sock", "/var/lib/beamctl")
    socket, state = (
        path.parent / os.path.expanduser(text)  # noqa: PTH111 (Path's raises on ~nobody)
        for text in (settings.control_socket or defaults[0], settings.state_dir or defaults[1])
    )
    return Config(settings, path, path.parent, socket, state, {})


def state_home() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"), "beamctl")  # noqa: PTH111


def _private_folder() -> Path:
    runtime = os.environ.get("XDG_RUNTIME_DIR")
    if runtime and os.access(runtime, os.W_OK):
        return Path(runtime) / "beamctl"
    folder = Path(tempfile.gettempdir()) / f"beamctl-{os.getuid()}"
    # Anyone may create this name, and could then stand in for the daemon.
    if os.path.lexists(folder) and folder.lstat().st_uid != os.getuid():
        raise InputError(f"{folder} belongs to another user; set XDG_RUNTIME_DIR, or give --config")
    return folder


def may_exist(path: Path) -> bool:
    """A file in a folder that is closed to this user counts, so that the error will be about permissions."""
    try:
        return path.exists()
    except PermissionError:
        return True


def load_config(path: Path | None, *, with_devices: bool = True) -> Config:
    """Read a file and check it as far as needs no radio. No file gives one simulated link.

    To check devices, policies and sites loads their libraries, which a control command can do without.
    """
    if path is None:
        return placed(None, Settings({"sim": LinkConfig("sim")}))._replace(hardware={"sim": Hardware()})

    from drivers.files.config import YamlFile  # `beamctl --help` needs no YAML

    file = YamlFile(path)
    settings = file.convert(Settings)
    for keys, mistake in _mistakes(settings):
        raise file.error(keys, mistake)
    config, steered_by = placed(path, settings), dict[str, str]()
    for name, link in settings.links.items() if with_devices else ():
        from controller.policies.registry import check_policy

        try:
            key = "device"
            config.hardware[name] = _hardware(link, config.base_dir)
            for steerer in config.hardware[name].steerers:
                if steered_by.setdefault(steerer, name) != name:
                    raise InputError(
                        f"link {steered_by[steerer]} steers {steerer} too, and the two would probe over each "
                        "other; make them one link with stations (`meters` in a rig's file)"
                    )
            key = "policy"
            check_policy(link.policy)
            key = "site"
            _check_site(link, config.base_dir)
        except BeamctlError as error:
            raise file.error(("links", name, key), f"links.{name}.{key}: {error}") from error
    return config


def _mistakes(settings: Settings) -> Iterator[tuple[tuple[str, ...], str]]:
    """Yield what the types of the settings let through: the keys that lead to it, and the remedy."""
    if not settings.links:
        yield ("links",), "links is empty; add one, as in `links: {roof: {device: sim}}`"
    for name in settings.links:
        if not name.strip() or len(name) > MAX_LINK_NAME_CHARACTERS or _CONTROL_CHARACTER.search(name):
            wanted = f"1 to {MAX_LINK_NAME_CHARACTERS} characters on one line"
            yield ("links", name), f"a link's name must be {wanted}, not {name[:40]!r}"
    for key in ("control_socket", "state_dir"):
        if _CONTROL_CHARACTER.search(getattr(settings, key) or ""):
            yield (key,), f"{key} holds a line break or another control character; remove it"
    for host in settings.page.hosts:
        if not re.fullmatch(r"[\w.-]+", host, re.ASCII):
            wanted = "a name such as radio.lab.example, with no http://, port or wildcard"
            yield ("page", "hosts"), f"each of page.hosts must be {wanted}, not {host[:60]!r}"
    try:
        if settings.metrics.listen != OFF:
            parse_listen(settings.metrics.listen or DEFAULT_LISTEN)
    except InputError as error:
        yield ("metrics", "listen"), f"metrics.listen: {error}"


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
    steerers = frozenset(getattr(device, "steerers", ()))
    return Hardware(address, steerers, tuple(stamps), getattr(device, "stop_plan", None))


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


def parse_listen(listen: str) -> tuple[str, int]:
    """Split `HOST:PORT` or `[IPv6]:PORT`. A port on its own is on loopback, never on every interface."""
    match = _LISTEN.fullmatch(listen.strip())
    if match is None or int(match["port"]) > 65_535:
        raise InputError(f"{listen!r} is no address to listen on; write HOST:PORT, as in 127.0.0.1:9860")
    return match["ipv6"] or match["host"] or "127.0.0.1", int(match["port"])
