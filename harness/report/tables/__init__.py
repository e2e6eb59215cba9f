"""The score tables as cells of text, for the terminal, Markdown, LaTeX and the page."""
