"""`beamctl check-config`."""

from pathlib import Path

import click

from controller.cli.options import config_option, json_option
from controller.cli.views.output import print_json


@click.command()
@click.argument("file", required=False, type=click.Path(dir_okay=False, path_type=Path))
@config_option
@json_option
def command(file: Path | None, config: Path | None, as_json: bool) -> None:
    """Check a configuration file without opening any radio.

    The file is FILE or --config, or else /etc/beamctl/beamctl.yaml. A mistake gives exit code 2.
    With --json it prints the settings with their defaults filled in.

    \b
    Examples:
      beamctl check-config beamctl.yaml
      beamctl check-config && systemctl reload beamctl
    """
    import msgspec

    from controller.daemon.config import DEFAULT_LISTEN, load_config
    from controller.daemon.runtime_paths import SYSTEM_CONFIG, may_exist

    if file and config:
        raise click.UsageError("Give the file once, as FILE or as --config.")
    path = file or config or SYSTEM_CONFIG
    if not (file or config or may_exist(path)):
        raise click.UsageError(f"Name the file to check: there is no {SYSTEM_CONFIG}.")
    checked = load_config(path)
    if as_json:
        settings = msgspec.to_builtins(checked.settings) | checked.paths._asdict()
        settings["metrics"]["listen"] = checked.settings.metrics.listen or DEFAULT_LISTEN
        print_json(settings)
    else:
        count = len(checked.settings.links)
        click.echo(f"{path} is valid: {count} link{'s' * (count > 1)}")
