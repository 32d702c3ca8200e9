import pytest

from tvss.errors import TvssError
from tvss_lab.region.study import Study
from tvss_lab.region.traffic import SPACING, Leg


def test_vehicles_meet_head_on_or_by_overtaking_and_only_between_the_two_rsus():
    ours = Leg((0, 0), (1, 0), 100, 30)
    assert ours.meets(Leg((1, 0), (0, 0), 100, 20)) == pytest.approx(100 + SPACING / 50)
    assert ours.meets(Leg((0, 0), (1, 0), 90, 20)) == pytest.approx(120)
    assert ours.meets(Leg((0, 0), (1, 0), 110, 20)) is None
    assert ours.meets(Leg((1, 0), (0, 0), 100 + SPACING / 29, 20)) is None
    assert ours.meets(Leg((0, 1), (0, 0), 100, 20)) is None


def test_the_nearer_half_of_the_real_backends_lists_refuses_nearly_all_that_the_whole_does(tmp_path):
    study = Study(tmp_path, "grid", revoked=12, radius=5, trips=12, seed=1)

    def refused(choose):
        return study.refusals(lambda parts, passes: [choose(range(len(parts)))] * passes)["refused_share"]

    assert (refused(lambda ranks: ranks), refused(lambda ranks: ())) == (1, 0)
    assert refused(lambda ranks: ranks[: (len(ranks) + 1) // 2]) > 0.9
    assert refused(lambda ranks: ranks[1:]) < 0.9


def test_a_region_in_which_no_trip_meets_anyone_says_what_to_raise(tmp_path):
    study = Study(tmp_path, "highway", revoked=0, radius=2, trips=1, seed=1)
    with pytest.raises(TvssError, match="raise --revoked"):
        study.refusals(lambda parts, passes: [()] * passes)
