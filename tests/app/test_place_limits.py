"""`place` keeps the limits on the real system, while moves take time and fail."""

from pathlib import Path

import pytest
from placing import FRANKFURT, REGIONS, TOKYO, VIRGINIA, counts, shell

from pagemig import Placer

LOCATE = shell("locate", "cat at-$1").replace(', "{site}", "{previous}"', "")
# The log gets a line as each move begins and ends.
MOVE = shell("on_move", "echo + $2 >> log; sleep 0.05; echo $2 > at-$1; echo - $3 >> log")


def put(**hosts):
    for name, host in hosts.items():
        Path(f"at-{name}").write_text(host)


def where(names):
    return [Path(f"at-{name}").read_text().strip() for name in names]


def most_in_use(before):
    """Go through the log, in which an object takes a slot on both hosts while it moves."""
    used, most = {host: before.count(host) for host in (TOKYO, FRANKFURT, VIRGINIA)}, 0
    for sign, host in map(str.split, Path("log").read_text().splitlines()):
        used[host] += 1 if sign == "+" else -1
        most = max(most, used[host])
    return most


def wanting(hours, **hosts):
    return "".join(
        counts([hour], name, {host: 50_000}) for hour in hours for name, host in hosts.items()
    )


@pytest.mark.parametrize(
    ("wishes", "whys"),
    [
        ({"a": FRANKFURT, "b": VIRGINIA}, 2),  # a waits until b has left
        ({"a": FRANKFURT, "b": TOKYO}, 3),  # one steps aside, so that they can change places
    ],
)
def test_slots_hold_while_moves_are_under_way(place, wishes, whys):
    put(a=TOKYO, b=FRANKFURT)
    settings = MOVE, LOCATE, "slots=1", "parallel_moves=4", "policy=decay"
    moves, _ = place(wanting(range(2), **wishes), *settings, model="regions")
    assert (where("ab"), len(moves)) == (list(wishes.values()), whys)
    assert most_in_use([TOKYO, FRANKFURT]) == 1


@pytest.mark.parametrize(
    ("slots", "moves"), [(f"{{{TOKYO}:1,{FRANKFURT}:1,{VIRGINIA}:0}}", 0), ("1", 3)]
)
def test_a_dry_run_promises_the_swaps_that_are_made(place, slots, moves):
    put(a=TOKYO, b=FRANKFURT)
    text, settings = wanting(range(4), a=FRANKFURT, b=TOKYO), (LOCATE, f"slots={slots}")
    promised, _ = place(text, *settings, "policy=decay", model="regions")
    made, said = place(text, MOVE, *settings, "policy=decay", model="regions")
    assert (made, len(made), "warning" in said) == (promised, moves, False)


def test_a_drain_outranks_the_slots(place):
    put(a=TOKYO, b=FRANKFURT, c=VIRGINIA)
    Path("drained").write_text(f"{TOKYO} # for repairs")
    text = wanting(range(2), a=TOKYO, b=FRANKFURT, c=VIRGINIA)
    place(text, MOVE, LOCATE, "slots=1", "drain_file=drained", model="regions")
    assert TOKYO not in where("abc")


@pytest.mark.parametrize("drained", ["", TOKYO])
def test_an_object_that_cannot_be_moved_leaves_the_moves_to_the_others(place, drained):
    put(**dict.fromkeys("abcdef", TOKYO))
    Path("drained").write_text(drained)
    move = shell("on_move", "[ $1 != a ] && echo $2 > at-$1")
    text = "".join(
        counts([hour], "a", {FRANKFURT: 10**6}) + counts([hour], "bcdef", {FRANKFURT: 5000})
        for hour in range(10)
    )
    settings = "max_moves=1", "drain_file=drained", "policy=decay"
    place(text, move, LOCATE, *settings, model="regions")
    assert where("abcdef") == [TOKYO, *[FRANKFURT] * 5]


def test_a_drain_that_cannot_go_on_says_so(place):
    put(a=TOKYO)
    Path("drained").write_text(TOKYO)
    settings = MOVE, LOCATE, "max_moves=0", "drain_file=drained"
    moves, said = place(wanting(range(3), a=TOKYO), *settings, model="regions")
    assert (moves, said.count("cannot leave")) == ([], 1)


def test_an_object_on_no_known_host_stays(place):
    put(a="elsewhere", b=TOKYO)
    moves, _ = place(
        wanting(range(3), a=TOKYO) + wanting(range(3, 6), a=VIRGINIA, b=VIRGINIA),
        MOVE,
        LOCATE,
        model="regions",
    )
    assert {move["object"] for move in moves} == {"b"}


@pytest.mark.parametrize("limit", ["slots=9", "slots=none"])
def test_a_misdated_export_is_got_over(place, limit):
    put(a=TOKYO, b=TOKYO, c=TOKYO)
    settings = MOVE, LOCATE, "state=state", "policy=decay", limit
    place(wanting([0, 1, 8762], a=TOKYO, b=TOKYO, c=TOKYO), *settings, model="regions")
    _, said = place(
        wanting(range(2, 6), a=VIRGINIA, b=VIRGINIA, c=VIRGINIA), *settings, model="regions"
    )
    assert (where("abc"), said.count("misdated")) == ([VIRGINIA] * 3, 1)


def test_a_repeated_line_counts_twice_with_a_warning(place):
    _, said = place(wanting([0, 0, 1], a=TOKYO), model="regions")
    assert (said.count("repeats an earlier one"), "150,000 requests" in said) == (1, True)


def test_objects_that_a_filter_leaves_out_of_a_state_stay(place):
    days = range(72)
    text = "".join(wanting([hour], **dict.fromkeys("ab", REGIONS[hour % 24 // 8])) for hour in days)
    place(text, "state=state", "policy=timetable", model="regions")
    later = wanting(range(72, 96), a=TOKYO, b=TOKYO)
    moves, _ = place(later, "state=state", "data.where={object:a}", model="regions")
    assert {move["object"] for move in moves} == {"a"}


def test_the_next_best_host_is_used_until_the_best_works_again(place):
    put(a=VIRGINIA)
    move = shell(
        "on_move",
        f"[ $2 = {TOKYO} ] && [ $(echo >> tries; wc -l < tries) -le 3 ] && exit 1; echo $2 > at-$1",
    )
    text = counts(range(48), "a", {TOKYO: 5000, FRANKFURT: 3000, VIRGINIA: 100})
    moves, _ = place(text, move, LOCATE, model="regions")
    assert [move["site"] for move in moves] == [FRANKFURT, TOKYO]


def test_each_move_says_why_and_what_it_should_save(place):
    put(a=VIRGINIA, b=FRANKFURT)
    Path("drained").write_text(FRANKFURT)
    text = wanting(range(3), a=TOKYO, b=VIRGINIA)
    moves, _ = place(text, MOVE, LOCATE, "drain_file=drained", model="regions")
    by_object = {move["object"]: move for move in moves[::-1]}
    assert (by_object["b"]["why"], by_object["b"]["expected_saving"]) == ("drain", None)
    assert by_object["a"]["why"] == "rule"
    assert by_object["a"]["expected_saving"] > 0


def test_the_table_of_objects_is_read_again_and_limits_stay_in_the_state(place):
    put(a=VIRGINIA, b=VIRGINIA)
    Path("objects.csv").write_text("object,size\na,1\n")
    edit = f"printf 'object,hosts\\nb,{FRANKFURT}\\n' > objects.csv; echo $2 > at-$1"
    settings = shell("on_move", edit), LOCATE, "data.objects=objects.csv", "state=state"
    _, said = place(wanting(range(4), a=TOKYO, b=TOKYO), *settings, "max_moves=1", model="regions")
    assert where("ab") == [TOKYO, FRANKFURT]
    assert "limits: max_moves=1, rules for 1 object" in said
    assert Placer.restore("state").positions == {"a": TOKYO, "b": FRANKFURT}
    assert "limits: slots=7, max_moves=1" in place("", "state=state", "slots=7", model="regions")[1]
