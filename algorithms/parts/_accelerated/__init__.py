"""The model of an accelerated ageing test, for `arrhenius`."""
