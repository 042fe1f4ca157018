"""Triggers whose data the BATSE team has warned of."""

# From heasarc.gsfc.nasa.gov/docs/cgro/batse/reclass.html and f64.nsstc.nasa.gov/batse/data_features
_LISTED = (2283, *range(2286, 2292), 2294, 3044, 3091, 3132, 3642, 3806, 4312)
_BAD_DATA = {
    **dict.fromkeys(_LISTED, "the BATSE team lists a problem with its data"),
    3720: "the trigger was on Cyg X-1",
    3904: "its TTE data switch detectors part-way",
    4327: "its TTE data are corrupt",
}

# The last flag of the final catalogue's basic table. It is here since archives lack that table.
_OVERWRITTEN = (
    121, 148, 185, 207, 228, 298, 432, 526, 540, 559, 734, 803, 825, 845, 942, 1009, 1036, 1087,
    1145, 1223, 1321, 1379, 1439, 1465, 1479, 1530, 1544, 1581, 1659, 1662, 1714, 2079, 2291, 2511,
    2515, 2520, 2551, 2582, 2608, 2728, 2794, 2918, 3066, 3366, 3472, 3598, 4251, 5416, 5516, 5620,
    5646, 5648, 6156, 6163, 6188, 6355, 6446, 6567, 6592, 6786, 6787, 6903, 6939, 7130, 7434, 7453,
    7568, 7684, 7795, 7835, 7855, 7932, 7943, 7968, 8033,
)  # fmt: skip
_CUT_SHORT = dict.fromkeys(_OVERWRITTEN, "a later trigger cut its record short")

NOTES = {
    trigger: "; ".join(notes[trigger] for notes in (_BAD_DATA, _CUT_SHORT) if trigger in notes)
    for trigger in _BAD_DATA | _CUT_SHORT
}
