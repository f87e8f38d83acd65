"""Builds the guest's disk: Debian 12 with this checkout's beamctl in /opt/beamctl. It needs root.

Debian's packages and beamctl's dependencies are kept in a cache folder, so only the first build is slow.
"""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

CHECKOUT = Path(__file__).parents[3]
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "beamctl-boot"
PACKAGES = "systemd-sysv udev dbus kmod procps curl python3-venv qemu-guest-agent linux-image-amd64"
PYTHON_VERSION = "3.11"
"""That of Debian 12."""

# The initial RAM disk holds only what mounts the root, since an emulated processor unpacks it slowly.
_BOOT_MODULES = "virtio_pci virtio_blk crc32c_generic ext4"
_PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")


def build_disk(disk):
    """Write the disk, and return the paths of its kernel and its initial RAM disk."""
    root = debian_root()
    _install_beamctl(root)
    _run("mkfs.ext4", "-q", "-F", "-d", root, disk, "3G")
    return next(root.glob("boot/vmlinuz-*")), next(root.glob("boot/initrd.img-*"))


def debian_root():
    root = CACHE / hashlib.sha256(f"{PACKAGES} {_BOOT_MODULES}".encode()).hexdigest()[:12]
    finished = root / "etc/beamctl-boot-finished"
    if finished.exists():
        return root
    shutil.rmtree(root, ignore_errors=True)
    settings = root / "etc/initramfs-tools/conf.d/guest"
    settings.parent.mkdir(parents=True)
    settings.write_text("MODULES=list\nCOMPRESS=gzip\nRESUME=none\n")
    modules = root / "usr/share/initramfs-tools/modules.d/guest"
    modules.parent.mkdir(parents=True)
    modules.write_text(_BOOT_MODULES.replace(" ", "\n") + "\n")
    _run("debootstrap", "--variant=minbase", f"--include={PACKAGES.replace(' ', ',')}", "bookworm", root)
    _run("chroot", root, "apt-get", "clean")
    _run("chroot", root, "/usr/bin/python3", "-m", "venv", "/opt/beamctl")
    (root / "usr/local/bin/beamctl").symlink_to("/opt/beamctl/bin/beamctl")
    finished.touch()
    return root


def _install_beamctl(root):
    """The wheel is plain Python, which suits the guest whatever the host's version is."""
    wheels = root / "var/cache/wheels"
    for old in wheels.glob("beamctl-*"):
        old.unlink()
    build = ("wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", wheels, CHECKOUT)
    _run(*_PIP, *build)
    (wheel,) = wheels.glob("beamctl-*")
    _run(
        *_PIP, "download", "--only-binary=:all:", "--python-version", PYTHON_VERSION, "--dest", wheels, wheel
    )
    pip = ("chroot", root, "/opt/beamctl/bin/pip", "--quiet", "--isolated")
    _run(*pip, "uninstall", "--yes", "beamctl")
    _run(*pip, "install", "--no-index", "--find-links", f"/{wheels.relative_to(root)}", "beamctl")


def _run(*command, **options):
    subprocess.run(command, check=True, stdin=subprocess.DEVNULL, **options)
