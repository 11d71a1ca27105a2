"""The figures of a result folder. Each is a function that draws a dataset on a Matplotlib figure."""
