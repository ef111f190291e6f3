from support import example


def test_the_lower_order_sets_the_rate():
    studies = list(example("paper_annulus").main((50, 200), (1, 2)).groups("method", "k", "l"))
    assert len(studies) == 8
    for key, table in studies:
        assert abs(table.rate("h1") - min(key["k"], key["l"])) < 0.25
