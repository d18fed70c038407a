"""From MNE objects to arrays, once for all methods. Nothing here is public."""
