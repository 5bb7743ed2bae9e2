"""Results, their predictions and summaries, and the formats in which they are stored."""
