"""Writes a document as a Word file, with python-docx."""
