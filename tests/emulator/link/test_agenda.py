import itertools

from hypothesis import given
from hypothesis import strategies as st

import jamlink
from emulator.link.agenda import Agenda
from tests.helpers import busy

times = st.lists(st.integers(0, 700), max_size=30)


@given(st.integers(0, 1500), times, st.integers(0, 300), times)
def test_added_events_follow_those_of_the_same_instant(count, before, pause, after):
    source = [(index // 2, 0) for index in range(count)]
    early = [(time, 1 + index) for index, time in enumerate(before)]
    late = [(pause + 1 + time, 100 + index) for index, time in enumerate(after)]
    agenda = Agenda(source)
    for event in early:
        agenda.add(event)
    taken = agenda.take(pause, 10**6)
    for event in late:
        agenda.add(event)
    assert taken + agenda.take(10**6, 10**6) == sorted(source + early + late)


def test_a_distant_event_does_not_draw_on_an_endless_source():
    drawn = itertools.count()
    agenda = Agenda((time, time) for time in itertools.islice(drawn, 10**6))
    agenda.add((10**5, 0))
    assert next(drawn) < 1000


def test_an_adversary_may_jam_a_day_ahead(tmp_path):
    (tmp_path / "far.py").write_text(
        "import jamlink\n"
        "class Far(jamlink.Adversary):\n"
        "    def attempt(self, attempt):\n"
        "        self.link.jam(attempt.start + 86_400 * self.link.timebase.per_second)\n"
    )
    far = jamlink.simulate(busy({"adversary.name": "far.py:Far"}), optimum_budget=0)
    assert far.digest == jamlink.simulate(busy(), optimum_budget=0).digest
