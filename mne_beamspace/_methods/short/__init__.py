"""G-MUSIC and SAFFIRE."""
