"""The test that keeps its level best in a small sample, and the check of whether the usual one is
doubtful.
"""
