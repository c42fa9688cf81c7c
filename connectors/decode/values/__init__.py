"""Numbers, times and units, as people and loggers write them."""
