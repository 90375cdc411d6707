"""From the results file to the text of the docs, and the chart."""
