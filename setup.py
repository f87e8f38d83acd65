"""The build step that pyproject.toml cannot express: ship config/ and deploy/ inside the package."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from setuptools import setup
from setuptools.command.build_py import build_py


class ShipFiles(build_py):
    """Put config/ and deploy/ where drivers/shipped.py looks. An editable install uses them in place."""

    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            for folder in ("config", "deploy"):
                target = Path(self.build_lib, "drivers", "_shipped", folder)
                shutil.copytree(folder, target, ignore=shutil.ignore_patterns("__pycache__", ".*", "*~"))


# In a build folder that lasts, files of an earlier build would end up in the wheel.
with TemporaryDirectory() as build_base:
    setup(cmdclass={"build_py": ShipFiles}, options={"build": {"build_base": build_base}})
