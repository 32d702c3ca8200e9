import pytest

from tvss.errors import TvssError
from tvss.pki.region import Position
from tvss_ca.coordinates import LATITUDE, LONGITUDE, degrees, lonely, split_pair


@pytest.mark.parametrize(
    "text",
    [
        *("-87.63", "\u221287,63", "- 87.63°", "-8.763E+01", "'-87.63", "087.63 w", "W87.63", "87.63 West"),
        *(
            "87°37'48\"W",
            "87\u00ba 37\u2032 48\u2033 W",
            "W 87° 37.8'",
            "87 37 48 W",
            "-87 37 48",
            "87 37.8 W",
        ),
        *(
            "-87:37:48",
            "087-37-48.0W",
            "87d37m48sW",
            "87D 37M 48S W",
            "87 deg 37' 48.00'' W",
            "87°37,8' Ouest",
        ),
    ],
)
def test_each_way_of_writing_a_longitude_is_read(text):
    assert degrees(text, LONGITUDE) == pytest.approx(-87.63)


def test_s_is_seconds_after_m_and_otherwise_south():
    texts = "0d30m36s", "0d30m36sS", "0d30m36S", "0 30 36 s", "-0°30'36\""
    assert [degrees(text, LATITUDE) for text in texts] == pytest.approx([0.51, -0.51, -0.51, -0.51, -0.51])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *((text, "not an angle") for text in ("", "87 63", "87 37", "08737.8 W", "87.6 O", "1.087,6", "٨٧")),
        ("87.5°37'", "not an angle"),
        ("87°61'", "impossible"),
        ("87°37.5'10\"", "impossible"),
        ("180°0'1\"", "beyond"),
        ("87.63 N", "swapped"),
        ("W 87.63 E", "both E and W"),
        ("-87.63 W", "both a sign and"),
        ("+87.63 W", "both a sign and"),
    ],
)
def test_a_doubtful_longitude_is_refused_with_its_cause(text, cause):
    with pytest.raises(TvssError, match=cause):
        degrees(text, LONGITUDE)


@pytest.mark.parametrize(
    "text",
    [
        *("41.88, -87.63", "(41.88,-87.63)", "41,88; -87,63", "41,88 -87,63", "geo:41.88,-87.63"),
        *("POINT (-87.63 41.88)", "41°52'48\"N 87°37'48\"W", "N 41° 52.8' W 87° 37.8'", "41.88 N, 87.63 W"),
    ],
)
def test_both_are_read_from_one_cell(text):
    latitude, longitude = split_pair(text)
    assert (degrees(latitude, LATITUDE), degrees(longitude, LONGITUDE)) == pytest.approx((41.88, -87.63))


def test_only_a_pole_far_from_all_the_others_is_lonely():
    places = [(41.8, -87.6), (41.9, 87.6), (42.6, -87.6), (0, 179.9), (0, -179.9), (50, 8)]
    *poles, enrolled = (Position.from_degrees(*place) for place in [*places, (50.5, 8)])
    assert [index for index, _ in lonely(poles, [enrolled])] == [1]
    assert list(lonely(poles[:1], [])) == []
