"""The search for states that differ in texture, not level."""
