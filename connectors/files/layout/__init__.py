"""Where the table is in a file: its delimiter, its header and its rows."""
