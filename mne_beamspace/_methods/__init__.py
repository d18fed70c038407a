"""One folder for each method: its public functions, inputs and mathematics."""
