import pytest

from flower_aircomp.base.registry import Registry
from flower_aircomp.codes import Code


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """A package whose code has a name that we have too."""
    about = tmp_path / "theirs-1.dist-info"
    about.mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: theirs\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[our.codes]\npam = tests.release.pam_code:Pam\n")
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.usefixtures("installed")
def test_an_installed_name_beats_a_later_built_in_with_one_warning(caplog):
    later = Registry("code", Code, "our.codes", {"pam": "builtins:int"}, reserved=())
    assert [later.build(spec).level_count for spec in ("pam", "pam:levels=3")] == [9, 3]
    assert caplog.text.count("in place of the built-in") == 1
    first = Registry("code", Code, "our.codes", {"pam": "builtins:int"}, reserved=["pam"])
    with pytest.raises(ValueError, match=r"builtins:int\) is not a subclass of Code"):
        first.build("pam")
