"""Path finding on a graph of numbered arcs."""
