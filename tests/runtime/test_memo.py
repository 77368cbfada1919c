from trynext.runtime.memo import Memo


def test_only_lacking_answers_are_made_and_a_full_memo_still_answers_all():
    memo, asked = Memo(3), []

    def squares(keys):
        def make(places):
            asked.extend(keys[place] for place in places)
            return [keys[place] ** 2 for place in places]

        return memo.each(keys, make)

    assert squares([1, 2]) == [1, 4]
    assert squares([2, 3, 1]) == [4, 9, 1]
    assert squares([1, 4, 3]) == [1, 16, 9]
    assert asked == [1, 2, 3, 4]
    assert len(memo) == 1
    assert memo.get(4, lambda: None) == 16
