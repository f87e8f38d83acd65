"""Build steps that pyproject.toml cannot express: compile the decision path, ship config/ and deploy/."""

import os
import runpy
import shutil
import sysconfig
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from setuptools import Distribution, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

PACKAGES = ("controller", "drivers", "simulated_radio")
BINARY_SUFFIX = sysconfig.get_config_var("EXT_SUFFIX")
PURE = os.environ.get("BEAMCTL_PURE") == "1"


def compile_decision_path(scratch: Path) -> Path:
    """Compile a copy of the sources under `scratch`, and return the folder that holds the binaries."""
    from mypyc.build import mypycify

    for package in PACKAGES:
        shutil.copytree(package, scratch / package, ignore=shutil.ignore_patterns("__pycache__", "*.so"))
    with chdir(scratch):
        compiled = runpy.run_path("controller/compiled.py")
        stamp = Path("controller/_stamp.py")
        stamp.write_text(f'SOURCE_DIGEST = "{compiled["source_digest"]()}"\n')
        sources = [os.path.relpath(path) for path in (stamp, *compiled["sources"]().values())]
        flags = ["--config-file=", "--follow-imports=skip", "--ignore-missing-imports"]
        extensions = mypycify([*flags, *sources], group_name="controller._decisions", debug_level="0")
        for extension in extensions:
            # A fused multiply-add rounds differently from Python, and both builds must choose the same beams.
            extension.extra_compile_args = [*extension.extra_compile_args, "-ffp-contract=off", "-Wno-error"]
        build = build_ext(Distribution({"ext_modules": extensions}))
        build.build_lib = "binaries"
        build.ensure_finalized()
        build.run()
    return scratch / "binaries"


class CompileAllOrNothing(build_ext):
    """Install every binary or, if any step fails, none: the same sources then run as plain Python."""

    def run(self) -> None:
        target = Path() if self.inplace or self.editable_mode else Path(self.build_lib)
        with TemporaryDirectory() as scratch:
            binaries = None
            try:
                binaries = None if PURE else compile_decision_path(Path(scratch))
            except (Exception, SystemExit) as error:  # mypyc exits when it rejects a source
                self.warn(f"the decision path stays plain Python: {error!r}")
            # An old binary would shadow the source of a module that is no longer compiled. Unlinking it,
            # unlike writing over it, is also safe for a daemon that has it loaded.
            for package in PACKAGES:
                for old in list((target / package).rglob(f"*{BINARY_SUFFIX}")):
                    old.unlink()
            if binaries:
                shutil.copytree(binaries, target, dirs_exist_ok=True)


class ShipFiles(build_py):
    """Put config/ and deploy/ where drivers/shipped.py looks. An editable install uses them in place."""

    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            for folder in ("config", "deploy"):
                target = Path(self.build_lib, "drivers", "_shipped", folder)
                shutil.copytree(folder, target, ignore=shutil.ignore_patterns("__pycache__", ".*", "*~"))


class Compiled(Distribution):
    """Declares the extensions without listing them, so that mypyc runs only when binaries are built."""

    def has_ext_modules(self) -> bool:
        return not PURE


# In a build folder that lasts, files of an earlier build would end up in the wheel.
with TemporaryDirectory() as build_base:
    setup(
        packages=find_packages(include=[f"{package}*" for package in PACKAGES]),
        package_data={
            "": ["py.typed"],
            "controller.daemon.page": ["static/*"],
            "controller.policies.gp": ["*.json"],
        },
        include_package_data=False,
        distclass=Compiled,
        cmdclass={"build_ext": CompileAllOrNothing, "build_py": ShipFiles},
        options={"build": {"build_base": build_base}},
    )
