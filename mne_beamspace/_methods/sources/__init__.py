"""An unknown number of sources, and how sure each one is."""
