"""Joins the `Series` of all files into units, with one unit of time and one unit of measure."""
