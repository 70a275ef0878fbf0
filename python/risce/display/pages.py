"""The menu of a card that shows a few users or antennas at a time."""

from risce.display.qt import QtWidgets


class Pages(QtWidgets.QComboBox):
    """Splits the things that `noun` names into pages. It is hidden while they all fit on one."""

    def __init__(self, noun: str, per_page: int) -> None:
        super().__init__(visible=False)
        self.setSizeAdjustPolicy(QtWidgets.QComboBox.AdjustToContents)
        self.total = 0
        self._noun = noun
        self._per_page = per_page

    def set_total(self, total: int) -> None:
        """The chosen page stays, unless the total changes."""
        if total == self.total:
            return
        self.total = total
        self.clear()
        self.addItems([self._name(self._page_from(first)) for first in range(0, total, self._per_page)])
        self.setVisible(self.count() > 1)

    def shown(self) -> range:
        """The numbers on the chosen page."""
        return self._page_from(max(self.currentIndex(), 0) * self._per_page)

    def _page_from(self, first: int) -> range:
        return range(first, min(first + self._per_page, self.total))

    def _name(self, page: range) -> str:
        if len(page) == 1:
            return f"{self._noun} {page[0]}"
        return f"{self._noun}s {page[0]}\N{EN DASH}{page[-1]}"
