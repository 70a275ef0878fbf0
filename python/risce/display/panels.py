"""The dashboard's cards, and where each goes."""

from typing import Any

import numpy as np

from risce.display.band import BandCard
from risce.display.constellations import ConstellationCard
from risce.display.curves import ErrorCard, OneUserCard, RateCard
from risce.display.feed import Snapshot
from risce.display.levels import LevelCard
from risce.display.maps import PhaseCard, StrengthCard
from risce.display.qt import QtWidgets
from risce.settings.receiver import PRECODERS

_SPACING_PIXELS = 8


class Panels(QtWidgets.QWidget):
    """Curves on the left, and pictures on the right. A card for which the link has no data takes no room."""

    def __init__(self) -> None:
        super().__init__()
        self.errors = ErrorCard()
        self.rates = RateCard()
        self.one_user = OneUserCard()
        self.band = BandCard()
        self.levels = LevelCard()
        self.phases = PhaseCard()
        self.strength = StrengthCard()
        self.constellations = ConstellationCard()
        self._drawn: tuple[Any, ...] = ()
        self._placed: tuple[bool, bool] | None = None
        self._curves = QtWidgets.QVBoxLayout()
        self._grid = QtWidgets.QGridLayout(self)
        self._lay_out()

    def show_snapshot(self, snapshot: Snapshot) -> None:
        self._place_cards(snapshot.downlink is not None, snapshot.levels is not None)
        if snapshot.levels:
            self.levels.show_levels(snapshot.levels, snapshot.levels_are_current)
        self.band.setVisible(snapshot.is_wideband)
        if snapshot.is_wideband:
            self.band.show_band(snapshot.band)
        has_one_user = snapshot.status is not None and snapshot.status.users == 1
        downlink_card = self.one_user if has_one_user else self.rates
        self.rates.setVisible(not has_one_user)
        self.one_user.setVisible(has_one_user)
        self._show_frames(snapshot, downlink_card)
        downlink_card.show_withheld(_withholds_rates(snapshot))

    def _show_frames(self, snapshot: Snapshot, downlink_card: RateCard | OneUserCard) -> None:
        # Each report makes new objects, and those drawn last are kept alive here.
        reports = snapshot.line, snapshot.coefficients, snapshot.cascade, snapshot.downlink
        shown = *reports, snapshot.status is None, downlink_card
        if self._drawn and all(new is old for new, old in zip(shown, self._drawn, strict=True)):
            return
        self._drawn = shown
        for history_card in (self.errors, downlink_card):
            history_card.show_history(snapshot.history)
        for map_card in (self.phases, self.strength):
            map_card.show_snapshot(snapshot)
        if snapshot.downlink:
            self.constellations.show_downlink(snapshot.downlink)

    def _lay_out(self) -> None:
        grid = self._grid
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(_SPACING_PIXELS)
        curves = self._curves
        curves.setSpacing(_SPACING_PIXELS)
        for card in (self.errors, self.rates, self.one_user, self.band):
            curves.addWidget(card, 1)
        self.one_user.hide()
        self.band.hide()
        grid.addLayout(curves, 0, 0, 2, 1)
        grid.addWidget(self.constellations, 1, 1, 1, 2)
        for column, (stretch, least) in enumerate(((3, 476), (1, 172), (1, 172))):
            grid.setColumnStretch(column, stretch)
            grid.setColumnMinimumWidth(column, least)
        for row in range(2):
            grid.setRowStretch(row, 1)
        self._place_cards(has_downlink=False, has_levels=False)

    def _place_cards(self, has_downlink: bool, has_levels: bool) -> None:
        """The lower right goes to the downlink, or else to the levels, or else to the surface."""
        if self._placed == (has_downlink, has_levels):
            return
        self._placed = has_downlink, has_levels
        self._grid.removeWidget(self.levels)
        self._curves.removeWidget(self.levels)
        if has_downlink:
            self._curves.addWidget(self.levels, 1)
        else:
            self._grid.addWidget(self.levels, 1, 1, 1, 2)
        self.levels.setVisible(has_levels)
        self.constellations.setVisible(has_downlink)
        places = ((0, 1, 1, 1), (0, 2, 1, 1)) if has_downlink or has_levels else ((0, 1, 1, 2), (1, 1, 1, 2))
        for card, place in zip((self.phases, self.strength), places, strict=True):
            self._grid.removeWidget(card)
            self._grid.addWidget(card, *place)


def _withholds_rates(snapshot: Snapshot) -> bool:
    """Whether the latest good frame has no rate, and the receiver warns why."""
    good = np.flatnonzero(snapshot.history["good"])
    if not (len(good) and snapshot.status and snapshot.status.warnings):
        return False
    return all(np.isnan(snapshot.history[f"sum_rate_{kind}"][good[-1]]) for kind in PRECODERS)
