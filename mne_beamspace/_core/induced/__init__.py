"""Changes of power in a band, summarized so that any scan can localize them."""
