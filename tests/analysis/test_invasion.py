import pytest

from abm import InputError, MesocosmWarning
from abm.models import classic_lottery, lottery
from analysis import coexistence, invasion_rates


@pytest.mark.parametrize(
    ("model", "ignored"),
    [
        (lottery(radius=1), "radius=1"),
        (lottery(mixing=0), "mixing=0"),
        (classic_lottery(radius=2, torus=False), "radius=2 and torus=False"),
    ],
)
def test_invasion_rates_say_what_they_ignore(model, ignored):
    with pytest.warns(MesocosmWarning, match=f"ignore {ignored};"):
        result = invasion_rates(model)
    assert f"ignore {ignored};" in str(result)


def test_a_well_mixed_lottery_needs_no_warning():
    text = str(invasion_rates(lottery(torus=False)))
    assert "endless lattice" in text
    assert "ignore" not in text


def test_coexistence_says_it_once():
    with pytest.warns(MesocosmWarning, match="ignore radius=1") as caught:
        result = coexistence(lottery(radius=1), {"x_in": [0.1, 1, 3]})
    assert len(caught) == 1
    assert "ignore radius=1" in str(result)
    assert "ignoring radius=1" in result.plot().get_title("left")


def test_what_is_ignored_cannot_be_varied():
    with pytest.raises(InputError, match="ignore radius.*sweep"):
        coexistence(lottery(), {"radius": [1, 2]})
