"""What the Qt Companion does differently, done here to Companion's own model, so that it runs on any release."""

import sys
from types import SimpleNamespace

import pytest

from support import ROOT

APPS = sorted((ROOT / "apps").glob("*.grc"))


def open_triggered(platform, filename):
    """As the Qt Companion's method of this name: it notes the name late, and only in its scene."""
    graph = platform.make_flow_graph()
    graph.gui = SimpleNamespace(filename=None)
    graph.import_data(platform.parse_flow_graph(filename))
    graph.gui.filename = filename
    return graph


@pytest.mark.parametrize("app", APPS, ids=lambda app: app.stem)
def test_an_app_finds_its_link_file_and_its_dialogs_can_open(platform, app, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    graph = open_triggered(platform, str(app))
    graph.rewrite()
    graph.validate()
    assert graph.get_error_messages() == []
    # A dialog looks up each menu's value among its options, and fails if that is not one of them.
    menus = [field for block in graph.blocks for field in block.params.values() if field.options]
    assert [str(menu) for menu in menus if menu.hide != "all" and menu.get_value() not in menu.options] == []


def test_ports_that_only_the_link_file_gives_keep_their_wiring(platform, edit, tmp_path):
    editor = edit("simulated_link")
    (tmp_path / "link.toml").write_text("antennas = 4")
    wiring = len(editor.graph.connections)
    editor.graph.grc_file_path = str(tmp_path / "mine.grc")
    editor.set("link", source="file", file="link.toml", antennas="1")
    platform.save_flow_graph(editor.graph.grc_file_path, editor.graph)
    (tmp_path / "mine.grc").rename(tmp_path / "renamed.grc")
    assert len(open_triggered(platform, str(tmp_path / "renamed.grc")).connections) == wiring


def test_a_port_that_is_not_yet_on_its_block_is_not_redrawn(edit, monkeypatch):
    redrawn = []

    class GUIPort(SimpleNamespace):
        def update_connections(self):
            redrawn.append(self.parentItem().name)

    monkeypatch.setitem(sys.modules, "gnuradio.grc.gui_qt.components.canvas.port", SimpleNamespace(GUIPort=GUIPort))
    edit("replay")
    GUIPort(parentItem=lambda: None).update_connections()
    GUIPort(parentItem=lambda: SimpleNamespace(name="sync")).update_connections()
    assert redrawn == ["sync"]
