"""What the families share: their base classes, and all that is derived from what they give."""
