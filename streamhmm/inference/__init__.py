"""What a fixed model says of readings. Nothing here knows a family, or learns."""
