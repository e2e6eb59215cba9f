"""One command a file. Each defines `command`: a function, or a `typer.Typer` of subcommands.

These files import the library inside their functions, so that `--help` stays quick.
"""
