"""From a table's cells to samples: which column is what, and how rows are grouped."""
