"""Print results as the reStructuredText that the manual holds."""

import numpy as np


def mean_and_error(values, digits=1):
    """Format a mean with its standard error."""
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return f"{np.mean(values):.{digits}f} ± {error:.{digits}f}"


def print_table(title, header, rows):
    """Print a ``csv-table``."""
    print(f"\n.. csv-table:: {title}\n   :header-rows: 1\n   :delim: |\n")
    for row in [header, *rows]:
        print("   " + " | ".join(str(cell) for cell in row), flush=True)
