from tvss.limits import RateLimit


def test_a_clock_that_is_put_back_leaves_a_rate_limit_no_debt():
    limit = RateLimit(1, 2)
    assert limit.allow(1000)
    assert [limit.allow(now) for now in (0, 0, 1)] == [True, False, True]
