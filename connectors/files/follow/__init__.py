"""The bytes of a file or pipe, through growth, rotation and compression."""
