from support import METHODS, example


def test_both_methods_converge_optimally():
    table = example("paper_plane").main((200, 800), (2,))
    for method in METHODS:
        assert table.where(method=method).rate("l2") > 2.75
        assert table.where(method=method).rate("h1") > 1.75
