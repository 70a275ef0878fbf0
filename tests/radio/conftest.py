import pytest

from gnuradio import uhd


@pytest.fixture(autouse=True)
def no_real_radio(monkeypatch):
    """Constructing one would search the network, so even a broken guard must not get that far."""

    def forbidden(*arguments):
        pytest.fail("a real gr-uhd block was about to be constructed")

    monkeypatch.setattr(uhd, "usrp_source", forbidden)
    monkeypatch.setattr(uhd, "usrp_sink", forbidden)
