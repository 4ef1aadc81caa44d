"""The presentation of fits and test results as text, tables, figures and documents.

The modules here turn records into the neutral blocks of `hyptest.render`, which writes each output format.
`presentation.py` says which module presents which kind of record.
"""
