"""Limits on what beamctl reads. docs/limits.md lists them for users."""

MAX_BEAMS = 65_536
MAX_SIMULATED_BEAMS = 4_096
MAX_ARRAY_ELEMENTS = 4_096
MAX_SCENE_PATHS = 64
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
MAX_CONTROL_REQUESTS_PER_S = 200
MAX_CONTROL_CLIENTS = 64
MAX_HTTP_CLIENTS = 32

MAX_FILE_BYTES = 256 * 2**20
MAX_FILE_LINES = 5_000_000
MAX_LINE_CHARACTERS = 2_000_000
MAX_FOLDER_FILES = 100_000
MAX_FILE_NUMBERS = 20_000_000
MAX_FILE_ARRAYS = 1_000
MAX_TABLE_COLUMNS = 100_000
MAX_TABLE_CELLS = 2_000_000

MAX_YAML_BYTES = 4 * 2**20
MAX_YAML_DEPTH = 32
MAX_YAML_ALIASES = 10_000
MAX_YAML_VALUES = 500_000

MAX_READING_DB = 1_000.0
"""No meter reads this far from 0 dB. Anything beyond, infinities included, counts as nothing heard."""
