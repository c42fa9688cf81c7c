"""Many streams at once: their rows in one table, and the kernel that feeds them a batch."""
