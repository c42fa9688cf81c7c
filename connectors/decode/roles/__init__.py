"""Which columns are the time, the key and the features."""
