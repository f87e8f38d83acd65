"""`beamctl init`: write out the shipped configuration and deployment files."""

import os
from pathlib import Path

import click

from controller.cli.options import json_option
from controller.cli.views.output import echo, print_json
from drivers.errors import InputError
from drivers.shipped import shipped_dir


def _write_out(original: Path, target: Path, force: bool) -> str:
    """Return what became of `target`: written, unchanged or kept."""
    from drivers.files.writing import write_file

    content = original.read_bytes()
    try:
        if target.is_file() and target.stat().st_size == len(content) and target.read_bytes() == content:
            return "unchanged"
        if os.path.lexists(target) and not force:
            return "kept"
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}; name another folder") from error
    write_file(target, content, 0o755 if content.startswith(b"#!") else None)
    return "written"


@click.command()
@click.argument("folder", metavar="[DIR]", default=".", type=click.Path(file_okay=False, path_type=Path))
@click.option("--force", is_flag=True, help="Also replace files that differ from the shipped ones.")
@json_option
def command(folder: Path, force: bool, as_json: bool) -> None:
    """Write out the example configurations and deployment files.

    DIR, by default the current folder, gets config/ (daemon configurations, rigs, device profiles,
    codebooks, scenes) and deploy/ (systemd, udev, Prometheus, Grafana, firmware). A file that is
    already there is kept.

    \b
    Examples:
      beamctl init
      beamctl init lab --force
    """
    outcomes: dict[str, list[Path]] = {"written": [], "unchanged": [], "kept": []}
    for root in (shipped_dir("config"), shipped_dir("deploy")):
        for original in sorted(root.rglob("*")):
            if original.is_file() and original.parent.name != "__pycache__":
                target = folder / original.relative_to(root.parent)
                outcomes[_write_out(original, target, force)].append(target)
    if as_json:
        print_json(outcomes)
        return
    for path in outcomes["kept"]:
        echo(f"kept {path}: it differs from the shipped file; --force replaces it")
    counts = ", ".join(f"{len(paths)} {outcome}" for outcome, paths in outcomes.items() if paths)
    echo(f"Files in {folder / 'config'} and {folder / 'deploy'}: {counts}.")
    echo(f"Next: edit {folder / 'config/beamctl.yaml'}, and give it to `beamctl serve --config`.")
    echo(f"For lab instruments, start from the nearest rig file in {folder / 'config/rigs'}.")
