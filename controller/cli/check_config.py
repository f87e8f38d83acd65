"""`beamctl check-config`."""

from pathlib import Path

import click

from controller.cli.options import config_option, json_option
from controller.cli.views.output import print_json
from drivers.errors import DeviceError


@click.command()
@click.argument("file", required=False, type=click.Path(dir_okay=False, path_type=Path))
@config_option
@click.option(
    "--start",
    is_flag=True,
    help="Also check that this user could start it here: the socket's folder, and the metrics address.",
)
@json_option
def command(file: Path | None, config: Path | None, start: bool, as_json: bool) -> None:
    """Check a configuration file without opening any radio.

    The file is FILE or --config, or else /etc/beamctl/beamctl.yaml. A mistake gives exit code 2.
    With --json it prints the settings with their defaults filled in.

    \b
    Examples:
      beamctl check-config beamctl.yaml
      beamctl check-config --start beamctl.yaml
    """
    import msgspec

    from controller.daemon.config import DEFAULT_LISTEN, load_config
    from controller.daemon.runtime_paths import SYSTEM_CONFIG, may_exist
    from controller.daemon.start_check import check_start

    if file and config:
        raise click.UsageError("Give the file once, as FILE or as --config.")
    path = file or config or SYSTEM_CONFIG
    if not (file or config or may_exist(path)):
        raise click.UsageError(f"Name the file to check: there is no {SYSTEM_CONFIG}.")
    checked = load_config(path)
    if start:
        check_start(checked, _running_address(path))
    if as_json:
        settings = msgspec.to_builtins(checked.settings) | checked.paths._asdict()
        settings["metrics"]["listen"] = checked.settings.metrics.listen or DEFAULT_LISTEN
        print_json(settings)
    else:
        count = len(checked.settings.links)
        click.echo(f"{path} is valid: {count} link{'s' * (count > 1)}")


def _running_address(path: Path) -> str | None:
    from controller.daemon.control.client import request

    try:
        address: str | None = request(path, "status")["metrics"]
    except DeviceError:
        return None
    return address
