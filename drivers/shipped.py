"""Where the shipped `config/` and `deploy/` files are: inside the installed package, or in the checkout."""

from pathlib import Path
from typing import Literal


def shipped_dir(folder: Literal["config", "deploy"]) -> Path:
    package = Path(__file__).parent
    installed = package / "_shipped" / folder
    return installed if installed.is_dir() else package.parent / folder
