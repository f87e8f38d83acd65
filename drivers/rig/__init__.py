"""Rigs: steerers and meters, described in a YAML file, acting as one radio.

`assembly` reads the file into `section`s and has each one's driver (see `profiles.RIG_DRIVERS`) build its
instrument. `bench` starts and stops them, through one `worker` thread for each connection, and `radio` and
`stations` probe with them.
"""

from drivers.rig.device import driver, unopened_rig
from drivers.rig.profiles import list_profiles

__all__ = ["driver", "list_profiles", "unopened_rig"]
