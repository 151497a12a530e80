"""How figures look."""

from typing import Any

# The colours of Okabe and Ito, which people with any colour vision can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7", "#000000")
SHORTAGE = "#882255"  # marks where an ensemble is full, or short of members
FAULT = "#C4271B"  # as on the page
WARM = "YlOrRd"  # the colour map of a loss, where a figure has another map too
STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": f"cycler(color={[colour[1:] for colour in COLOURS]})",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "pdf.fonttype": 42,
    "savefig.dpi": 160,
    "text.usetex": False,
}
