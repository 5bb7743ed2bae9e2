from tests.many import generated


def test_conclusions_are_those_of_r():
    assert {ending for _, ending, _ in generated.run(range(24))} == {"agrees"}
