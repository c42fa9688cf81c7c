"""The sizes past which a model refuses its input."""

MAX_STATES = 32
MAX_FEATURES = 64
MAX_SYMBOLS = 1024
#: The most states that are chosen from the data. More than this are hard for a person to use.
MOST_CHOSEN = 8
#: The most readings that a stay's border waits for.
MAX_LAG = 2048
