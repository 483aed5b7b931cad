"""One document model, and its rendering for the terminal, Markdown, LaTeX and HTML."""
