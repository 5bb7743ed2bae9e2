"""How each method appears in the figures and the tables."""

from typing import NamedTuple


class Style(NamedTuple):
    label: str
    color: str
    dashes: str = "-"


# Red is kept for backtracks.
STYLES = {
    "auto": Style("auto", "black"),
    "aamd": Style("AAMD", "#0050b3"),
    "aamd0": Style("AAMD-0", "#40a9ff"),
    "a2gd-stand-in": Style("A²GD stand-in", "#009e73"),
    "anisopg-ls": Style("LSanisoPG", "#e69f00"),
    "anisopg": Style("anisoPG", "#8c6d31"),
    "abpg": Style("ABPG", "#7b3294"),
    "abpg-restart": Style("ABPG, restarted", "#7b3294", "--"),
    "md": Style("Mirror descent", "#8c6d31"),
    "nag": Style("NAG", "#e377c2"),
    "nag-restart": Style("NAG, restarted", "#e377c2", "--"),
    "l-bfgs-b": Style("SciPy L-BFGS-B", "#777777", "-."),
}
