"""gr-risce init"""

import re

from support import ROOT, assert_refused, cli


def contents(folder):
    files = [*folder.glob("examples/*.toml"), *folder.glob("apps/*.grc")]
    return {file.relative_to(folder): file.read_bytes() for file in files}


def test_it_writes_all_and_replaces_a_changed_file_only_when_forced(tmp_path):
    lab = tmp_path / "new/my lab"
    assert cli("init", lab).returncode == 0
    assert contents(lab) == contents(ROOT)
    flowgraphs = "".join(app.read_text() for app in lab.glob("apps/*.grc"))
    links = re.findall(r"file: (\S+\.toml)", flowgraphs)
    assert links and all((lab / "apps" / link).is_file() for link in links)

    (lab / "examples/tune.toml").write_text("users = 1")
    (lab / "apps/replay.grc").unlink()
    before = contents(lab)
    assert_refused(cli("init", lab), "tune.toml", "--force")
    assert contents(lab) == before
    assert "Wrote 2 files" in cli("init", lab, "--force").stdout
    assert contents(lab) == contents(ROOT)


def test_a_file_in_the_way_is_refused_before_anything_is_written(tmp_path):
    (tmp_path / "apps").touch()
    assert_refused(cli("init", tmp_path, "--force"), "apps is a file")
    assert not (tmp_path / "examples").exists()
