"""The table of metrics, a run's totals, and the reports made from them."""
