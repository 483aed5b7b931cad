"""The papers: their problems, their published tables, and how we reproduce them."""
