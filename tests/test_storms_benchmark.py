from benchmarks.storms import strays


def test_a_hidden_alarm_strays_unless_its_page_names_an_alarm_of_its_true_storm():
    pages = [{"root": "0", "shown": "", "hidden": "0 1 2"}, {"root": "", "shown": "3 4", "hidden": "5 6"}]
    assert strays(pages, root=[0, 0, 2, 3, 4, 4, 0]) == (5, 2)
