"""What all of `connectors` shares: `Batch`, `Source`, `Sink` and the errors."""
