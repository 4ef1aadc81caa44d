"""A neutral table or figure to text, LaTeX, HTML or Markdown."""
