"""The kinds of data, each with the way in which its noise is known.

:func:`~mne_beamspace._prepare.inputs.read_inputs` chooses one, and the code after it
does not ask again.
"""
