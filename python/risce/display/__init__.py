"""The pyqtgraph dashboard."""
