"""The largest problems that beamseek takes on. Each is checked before anything is allocated."""

ELEMENTS = 1024
"""Elements in one array."""

APERTURE_WAVELENGTHS = 2048.0
"""Distance across one array."""

DISTANCE_RATIO = 1e6
"""The far end of a range of distances, over its near end."""

ELEMENT_PAIRS = 65_536
"""Transmit elements × receive elements."""

CHAIN_PAIRS = 16_384
"""Transmit chains × receive chains: the entries of one measurement."""

TARGETS = 8

GRID = {1: 65_536, 2: 4096, 3: 192}
"""Points of a fixed grid, by the number of targets. More targets need `grid=None`."""

TABLE_ENTRIES = 2**24
"""Angles × (virtual) elements in a table of responses."""

PAIRED_POINTS = 2**18
"""Cells over the angles of arrival and of departure: about 160 elements on each side, over ±60°."""

BOUND_SIZE = 2048
"""Targets × (virtual) elements, for the Fisher matrix and the BCRB policy."""

PHASE_BITS = 16

MAGNITUDE = 1e60
"""Powers, variances and measured values lie within this factor of one, so squares stay finite."""
