import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import Named
from flower_aircomp.channels.registry import make_channel
from flower_aircomp.codes import make_code
from tests.codes.test_contract import specs


@given(specs, st.sampled_from(["", " ", "\u00a0"]), st.sampled_from([str.upper, str.title, str]))
def test_case_and_spaces_do_not_matter(spec, space, case):
    typed = case("".join(f"{space}{c}{space}" if c in ":,=" else c for c in spec))
    code = make_code(space + typed + space)
    assert code == make_code(spec) == make_code(code.spec)


@given(
    st.sampled_from(["", "balanced:", "nested:levels=", "trellis:base=", "analog:repeat="]),
    st.text(max_size=12) | st.text("0123456789,=:.-e", max_size=12),
)
def test_any_text_gives_a_code_or_a_setting_error(start, rest):
    try:
        code = make_code(start + rest)
    except SettingError as error:
        code, message = None, str(error)
    assert make_code(code.spec) == code if code else message.startswith("code=")


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("balnced", "Did you mean 'balanced'"),
        ("balanced:bse=3", "Did you mean 'base'"),
        ("balanced:base=4", "must be odd"),
        ("balanced:levels=26", "do not fit in 2 digits"),
        ("balanced:base=3,Base=5", "given twice"),
        ("balanced:3", "key=value"),
        ("onebit:step=0,01", "comma"),
        ("onebit:step=nan", "finite"),
        ("nested:prime=91", "not a prime"),
        ("nested:prime=23", "too small"),
        ("nested:values=2", "must be under 2"),
        ("nested:shaping=e7", "'e8'"),
        ("trellis:base=9", "3, 5 or 7"),
        ("analog:power=avg", "'average'"),
    ],
)
def test_a_bad_spec_names_its_cause(spec, cause):
    with pytest.raises(SettingError, match=cause):
        make_code(spec)


def test_units_and_typographic_signs_in_options():
    assert make_channel("Rician: K_dB = \u22123 dB").spec == "rician:k-db=-3"


def test_a_users_class_gets_our_words_in_place_of_pydantics():
    with pytest.raises(SettingError, match="'count' of the class Bare needs a type annotation"):

        class Bare(Named):
            count = 3

    class Holding(Named):
        table: np.ndarray

    with pytest.raises(SettingError, match=r"Holding has the type .*ndarray.*a spec cannot hold"):
        Holding(table=np.ones(2))
    with pytest.raises(SettingError, match="'base' cannot be assigned"):
        make_code("balanced").base = 3
