"""A hypothesis applied to one fit: which restrictions matter, whether they can be tested, and the
estimates under them.
"""
