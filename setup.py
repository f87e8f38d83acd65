"""Build steps that pyproject.toml cannot express: compile the decision path, ship config/ and deploy/."""

import os
import runpy
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, ExecError, PlatformError

SHIPPED = {f"drivers._shipped.{folder}": folder for folder in ("config", "deploy")}


class OptionalBuild(build_ext):
    """Install plain Python when the machine has no working C compiler."""

    def run(self) -> None:
        try:
            super().run()
        except (CCompilerError, ExecError, PlatformError, OSError) as error:
            self.warn(f"the decision path stays plain Python: {error}")
            self.extensions = []


def decision_path() -> list[Extension]:
    if os.environ.get("BEAMCTL_PURE") == "1":
        return []
    from mypyc.build import mypycify

    compiled = runpy.run_path("controller/compiled.py")
    stamp = Path("controller/_stamp.py")
    stamp.write_text(f'SOURCE_DIGEST = "{compiled["source_digest"]()}"\n')
    try:
        sources = [str(path.relative_to(Path.cwd())) for path in compiled["sources"]().values()]
        flags = ["--config-file=", "--follow-imports=skip", "--ignore-missing-imports"]
        extensions = mypycify(
            [*flags, str(stamp), *sources], group_name="controller._decisions", debug_level="0"
        )
    finally:
        stamp.unlink()
    for extension in extensions:
        # A fused multiply-add rounds differently from Python, and both builds must choose the same beams.
        extension.extra_compile_args = [*extension.extra_compile_args, "-ffp-contract=off", "-Wno-error"]
    return extensions


setup(
    packages=[*find_packages(include=["controller*", "drivers*", "simulated_radio*"]), *SHIPPED],
    package_dir=SHIPPED,
    package_data={"": ["py.typed"]} | {package: ["**/*"] for package in SHIPPED},
    ext_modules=decision_path(),
    cmdclass={"build_ext": OptionalBuild},
)
