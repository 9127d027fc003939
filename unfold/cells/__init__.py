"""Several cells: learned rounds of prices around the layers for a single cell."""
