"""The formats that battery cyclers export. Each vendor's module names its columns.

`dialect` is what such a module fills in, and `formats` tells them apart.
"""
