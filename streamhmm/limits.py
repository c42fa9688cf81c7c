"""The sizes past which a model refuses its input."""

MAX_STATES = 32
MAX_FEATURES = 64
MAX_SYMBOLS = 1024
