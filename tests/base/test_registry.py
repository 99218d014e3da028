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
def test_an_installed_name_works_unless_it_is_a_built_in_one_too():
    free = Registry("code", Code, "our.codes", {})
    assert [free.build(spec).level_count for spec in ("pam", "pam:levels=3")] == [9, 3]
    taken = Registry("code", Code, "our.codes", {"pam": "builtins:int"})
    with pytest.raises(ValueError, match=r"is built in, and an installed package.*pam_code:Pam"):
        taken.build("pam")
