"""Formulas: their terms, and the values of their expressions. Importing this imports formulaic."""

from ..._runtime.extras import require

require("formulaic", "formula")
