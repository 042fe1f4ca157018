"""What a store holds."""

CATALOGUE_UNITS = {
    **dict.fromkeys(("t50", "t90", "t50_start", "t90_start"), "s"),
    **dict.fromkeys(("ra", "dec"), "deg"),
    **{f"cmax_cmin_{ms}": "" for ms in (64, 256, 1024)},
    **{f"peak_flux_{ms}": "ph / (cm2 s)" for ms in (64, 256, 1024)},
    **{f"fluence_{channel}": "erg / cm2" for channel in (1, 2, 3, 4)},
}
