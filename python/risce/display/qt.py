"""Qt for the rest of this package. Companion's flowgraphs use PyQt5, and left alone pyqtgraph prefers PyQt6."""

import os

os.environ["PYQTGRAPH_QT_LIB"] = "PyQt5"

import pyqtgraph as pg
from PyQt5 import QtCore, QtGui, QtWidgets
from PyQt5.QtCore import Qt

__all__ = ["Qt", "QtCore", "QtGui", "QtWidgets", "pg"]
