import graphlib

from hypothesis import given
from hypothesis import strategies as st

from wsgram.model.description import JobDescription, MultiJobDescription
from wsgram.model.validation.dependencies import flaws


def messages(*jobs, known=(), defaults=None):
    multi = MultiJobDescription([JobDescription("a", label=label, after=after) for label, after in jobs], defaults)
    return [flaw.message for flaw in flaws(multi, known.__contains__)]


def test_a_cycle_names_its_jobs_and_no_others():
    assert messages(("start", ["a"]), ("a", ["b"]), ("b", ["a"])) == [
        'these jobs wait for each other in a cycle: "a" after "b" after "a"'
    ]


def test_a_shared_label_means_all_its_jobs():
    assert messages(("a", []), ("a", []), ("b", ["a"])) == []
    assert "cycle" in messages(("a", []), ("a", ["a"]))[0]


def test_an_inherited_dependency_counts():
    assert "cycle" in messages(("a", []), ("b", []), defaults=JobDescription(after=["a"]))[0]


def test_an_unknown_dependency_names_both_jobs():
    assert messages((None, ["old"]), known=("old",)) == []
    (message,) = messages(("prepare", []), ("run", ["prepar"]))
    assert message.startswith('job "run" depends on "prepar"')
    assert message.endswith('did you mean "prepare"?')


def test_a_long_chain_and_a_long_ring():
    chain = [(str(number), [str(number + 1)]) for number in range(10_000)]
    assert messages(*chain, ("10000", [])) == []
    assert messages(*chain, ("10000", ["0"]))[0].endswith('"19" after 9981 more after "0"')


@given(st.fixed_dictionaries({label: st.lists(st.sampled_from("abcde"), max_size=2) for label in "abcde"}))
def test_cycles_are_those_that_graphlib_finds(graph):
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError:
        assert messages(*graph.items())
    else:
        assert not messages(*graph.items())
