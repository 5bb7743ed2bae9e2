"""The paper's experiments. `python -m bench.paper` runs them."""
