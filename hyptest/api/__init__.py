"""The public functions and classes.

A function checks its arguments, calls the layers below, and wraps the record that they return in a public
class. The class reads the record, and leaves its printing to `hyptest.reports`.
"""
