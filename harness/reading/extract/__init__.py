"""Takes a `Series` of readings out of each plain table. `scan` goes through a source's files."""
