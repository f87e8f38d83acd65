"""Limits on what beamctl reads. docs/limits.md lists them for users."""

MAX_BEAMS = 65_536
MAX_STATIONS = 64
MAX_SIMULATED_BEAMS = 4_096
MAX_ARRAY_ELEMENTS = 4_096
MAX_CALIBRATION_PHASES = 8_000_000
MAX_SCENE_PATHS = 64
MAX_RAY_LINK_NUMBERS = 5_000_000
MAX_RAYS_TIMES_BEAMS = 8_000_000
MAX_LINKS = 1_000
MAX_LINK_NAME_CHARACTERS = 200
MAX_LINK_WAITING_COMMANDS = 32
MAX_WIRE_LINE_BYTES = 4_096
MAX_WIRE_BATCH = 256
"""Whatever a radio offers, this many readings of up to 14 characters still fit a line."""
MAX_WIRE_MESSAGE_BYTES = 16_384
"""Above a line's limit, since ZeroMQ answers a longer message by dropping the connection for good."""
MAX_RIG_REPLY_BYTES = 65_536
MAX_RIG_SAMPLE_MESSAGE_BYTES = 64 * 2**20
MAX_CONTROL_REQUEST_BYTES = 65_536
MAX_CONTROL_CLIENTS = 64
MAX_HTTP_CLIENTS = 32

# A file at any of these is read in 512 MiB. Saved sweeps may reach the first three, so those never fall.
MAX_FILE_BYTES = 256 * 2**20
MAX_FILE_LINES = 5_000_000
MAX_FILE_NUMBERS = 20_000_000
MAX_UNPACKED_BYTES = 128 * 2**20
MAX_WHOLE_TEXT_BYTES = 24 * 2**20
MAX_LINE_CHARACTERS = 2_000_000
MAX_FOLDER_FILES = 100_000
MAX_FILE_ARRAYS = 1_000
MAX_SAMPLES = 5_000_000
"""Numbers that take several arrays each: those of folders and patterns, and readings that are merged."""
MAX_SWEEPS = 2_000_000
MAX_LABELS = 250_000
MAX_TABLE_COLUMNS = 100_000
MAX_TABLE_CELLS = 2_000_000

MAX_YAML_BYTES = 4 * 2**20
MAX_YAML_DEPTH = 32
MAX_YAML_ALIASES = 10_000
MAX_YAML_VALUES = 500_000

MAX_READING_DB = 1_000.0
"""No meter reads this far from 0 dB. Anything beyond, infinities included, counts as nothing heard."""
