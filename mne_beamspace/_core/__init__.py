"""The mathematics, on NumPy arrays. Nothing here imports MNE, and nothing is public.

Shapes name their axes ``n_epochs``, ``n_dims`` (of the beamspace), ``n_times``,
``n_sources`` and ``n_orient``. A stack of lead fields is always
``(n_sources, n_orient, n_dims)``, so that one matrix product maps all of it.
"""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
