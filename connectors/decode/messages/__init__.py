"""Self-describing records, such as the messages of a topic."""
