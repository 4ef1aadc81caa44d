"""The presentation of fits and test results as text, tables, figures and documents.

The modules here turn records (fits, results and tables) into blocks (headings, paragraphs and grids), which
`hyptest.render` writes in each format. `presentation.py` says which module presents which record.
"""
