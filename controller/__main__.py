"""`python -m controller` is `beamctl`."""

from controller.cli.main import main

main()
