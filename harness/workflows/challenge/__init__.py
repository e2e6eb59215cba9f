"""Hosts a competition. docs/competitions.md describes the files and the rules.

`splitting` decides which units are shown and where they are cut, `creation` writes them as a `pack`
and its `truth`, `entries` reads what is sent in, `boards` ranks it and `publishing` lays it out.
"""
