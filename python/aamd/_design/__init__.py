"""Terms, formulas and levels: columns become blocks, in the same way at every prediction."""
