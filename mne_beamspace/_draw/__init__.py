"""Pictures of maps, dipoles and curves, which know no method."""
