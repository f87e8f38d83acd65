"""Rigs: one or two steerers and a meter, described in a YAML file, acting as one radio.

`assembly` checks the file (`schema`, `section`, and the modules named `*_keys`) and builds the parts.
`radio` probes with them, through one `worker` thread for each connection. This folder may import
`drivers.transport`, `drivers.codebook` and `drivers.files`, and nothing of `drivers.wire`.
"""

from drivers.rig.device import driver
from drivers.rig.profiles import list_profiles

__all__ = ["driver", "list_profiles"]
