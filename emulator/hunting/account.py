"""How a hunt went, in words for people and in fields for programs."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from emulator.errors import printable
from emulator.hunting.faults import Slot
from emulator.hunting.plan import Covered, OutOf
from emulator.hunting.replay import SCENARIO
from emulator.hunting.result import Evidence, HuntResult
from emulator.hunting.search import HuntVerdict, Suspect
from emulator.link.units import counted, show_seconds


class _FaultWords(NamedTuple):
    """The words for one kind of fault."""

    verb: str
    mark: str
    """Stands beside a packet that the fault hit."""
    noun: str
    plural: str


_WORDS = {
    "loss": _FaultWords("lose", "LOST", "loss", "losses"),
    "duplicate": _FaultWords("duplicate", "DUPLICATED", "duplicate", "duplicates"),
    "reorder": _FaultWords("hold back", "HELD BACK", "reordering", "reorderings"),
    "corrupt": _FaultWords("corrupt", "CORRUPTED", "corruption", "corruptions"),
}
_CONTEXT_PACKETS = 3
"""How many packets are shown on each side of a fault, and at the end of the run."""
_OUTPUT_LINES = 8
_PROSE_COLUMNS = 100
_COLOURS = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")


def fields_of(result: HuntResult) -> dict[str, Any]:
    evidence = result.evidence
    suspect = result.suspect
    covered = result.covered
    found = result.verdict.blames_faults
    blamed = evidence.described_faults() if evidence and found else {}
    folder = result.directory.absolute() if result.directory else None
    return {
        "found": found,
        "runs": result.runs,
        "faults": [
            {"direction": way, "packet": number, "fault": kind, "description": description}
            for ((way, number), kind), description in blamed.items()
        ],
        "scenario": str(folder / SCENARIO) if folder and found else None,
        "directory": str(folder) if folder else None,
        "failure": evidence.trial.failure if evidence else None,
        "timeout_s": evidence.trial.limit_s if evidence else None,
        "confirmed": result.verdict is HuntVerdict.FOUND,
        "reruns": suspect.reruns if suspect and found else None,
        "failed_reruns": suspect.failed_reruns if suspect and found else None,
        "doubts": list(result.doubts),
        "seed": result.seed,
        "covered": {
            **{kind: tally._asdict() for kind, tally in covered.singles.items()},
            "loss_pairs": covered.loss_pairs._asdict(),
            "other_pairs": covered.other_pairs._asdict(),
            "larger_sets": covered.larger_sets,
        },
    }


def account_of(result: HuntResult) -> list[str]:
    """Paragraphs, of which the first is the verdict."""
    paragraphs = list(_OPENINGS[result.verdict](result))
    if result.evidence:
        paragraphs += _exchange(result.evidence)
        paragraphs += _outputs(result.evidence)
    if result.dismissed:
        paragraphs.append(
            _prose(
                f"{counted(len(result.dismissed), 'run')} failed beside others, but not again "
                f"alone ({result.dismissed[0].trial.failure}), so the hunt went on with "
                f"{result.jobs} at a time. The runs may share a file or a port, or the program may "
                "fail by chance."
            )
        )
    return [printable(paragraph) for paragraph in paragraphs]


def _found(result: HuntResult) -> Iterator[str]:
    evidence = result.evidence
    suspect = result.suspect
    assert evidence is not None and suspect is not None
    count = len(evidence.trial.faults)
    is_confirmed = result.verdict is HuntVerdict.FOUND
    verdict = "Found" if is_confirmed else "Suspected"
    yield f"{verdict}: with {counted(count, 'fault')}, {evidence.trial.failure}."
    yield _faults(evidence)
    sentences = [_reruns(result, suspect)]
    if suspect.is_smallest and count > 1:
        sentences.append("It passes if any one fault is left out.")
    if not is_confirmed:
        why = "ran out of budget" if result.ran_out_of_time else "was interrupted"
        undone = "rule out chance" if suspect.is_smallest else "shrink this set, or rule out chance"
        sentences.append(f"The hunt {why} before it could {undone}.")
    yield _prose(" ".join([*sentences, f"This took {_effort(result)}."]))


def _erratic(result: HuntResult) -> Iterator[str]:
    assert result.evidence is not None and result.suspect is not None
    yield f"{result.noun.capitalize()} fails only sometimes: {result.evidence.trial.failure}."
    yield _prose(
        f"{_reruns(result, result.suspect)} That could be chance, so these faults of the "
        "failing run are not blamed:"
    )
    yield _faults(result.evidence)


def _fails_by_itself(result: HuntResult) -> Iterator[str]:
    assert result.evidence is not None
    trial = result.evidence.trial
    failed = sum(bool(one.failure) for one in result.clean)
    how = "fails" if failed == len(result.clean) else "sometimes fails"
    advice = "If it needs longer, give a timeout." if trial.limit_s else ""
    yield f"{result.noun.capitalize()} {how} with no faults: {trial.failure}."
    yield _prose(
        f"It failed {failed} of {counted(len(result.clean), 'run')} to which the hunt added no "
        f"fault, so no fault can be blamed. {advice}"
    )


def _never_ended(result: HuntResult) -> Iterator[str]:
    who = result.noun.capitalize()
    budget = show_seconds(result.budget_s)
    yield f"{who} did not end within the budget of {budget}, even with no faults."


def _nothing_found(result: HuntResult) -> Iterator[str]:
    yield f"Nothing found in {_effort(result)}."
    if not result.clean:
        return
    slots = result.clean[0].slots
    if not slots:
        yield (
            "No packet crossed the link, so no fault could be tried. Does the program talk to "
            "the far end,\nand does `only`, if it is set, match its packets?"
        )
        return
    replies = sum(slot.direction == "return" for slot in slots)
    sizes = f"{counted(len(slots) - replies, 'packet')} out and {replies:,} back"
    heading = f"With no faults, the exchange has {sizes}. It passed with:"
    yield _listed(heading, _coverage(result.covered))
    more = "A larger budget would try more. " if result.ran_out_of_time else ""
    yield f"{more}Other faults, or other timing, may still break it."


_OPENINGS = {
    HuntVerdict.NOTHING_FOUND: _nothing_found,
    HuntVerdict.SUSPECTED: _found,
    HuntVerdict.FOUND: _found,
    HuntVerdict.ERRATIC: _erratic,
    HuntVerdict.FAILS_BY_ITSELF: _fails_by_itself,
    HuntVerdict.NEVER_ENDED: _never_ended,
}
"""For each verdict, the paragraphs that state it."""


def _coverage(covered: Covered) -> list[str]:
    """A line for each class of sets that the program passed with, as in "every single loss (8)"."""
    lines = []

    def add(tally: OutOf, one: str, several: str) -> None:
        if tally.tried != tally.total:
            lines.append(f"{tally.tried:,} of {tally.total:,} {several}")
        elif tally.total:
            lines.append(f"every {one} ({tally.total:,})")

    for kind, tally in covered.singles.items():
        add(tally, f"single {_WORDS[kind].noun}", f"single {_WORDS[kind].plural}")
    add(covered.loss_pairs, "pair of losses", "pairs of losses")
    if "loss" in covered.singles:
        add(covered.other_pairs, "other pair of faults", "other pairs of faults")
    else:
        add(covered.other_pairs, "pair of faults", "pairs of faults")
    if covered.larger_sets:
        lines.append(counted(covered.larger_sets, "larger set"))
    return lines


def _effort(result: HuntResult) -> str:
    return f"{counted(result.runs, 'run')} and {show_seconds(result.seconds)}"


def _reruns(result: HuntResult, suspect: Suspect) -> str:
    clean = f"{counted(len(result.clean), 'run')} with no faults"
    if not suspect.reruns:
        return f"It passed {clean}."
    failed = f"{suspect.failed_reruns} of {counted(suspect.reruns, 'rerun')}"
    return f"It failed {failed}, and passed {clean}."


def _faults(evidence: Evidence) -> str:
    lines = [
        f"{_WORDS[fault.kind].verb} {_name(fault.slot)}: {description}"
        for fault, description in evidence.described_faults().items()
    ]
    return _listed("", lines)


def _exchange(evidence: Evidence) -> Iterator[str]:
    """The packets around each fault, and the last few."""
    traffic = evidence.traffic
    marks: dict[Slot, str] = {}
    for slot, kind in sorted(evidence.trial.faults):
        marks[slot] = f"{marks.get(slot, '')}  {_WORDS[kind].mark}"
    hit = [index for index, sent in enumerate(traffic) if sent.slot in marks]
    name_width = len(f"packet {len(traffic)}")
    rows = []
    next_index = 0
    for index in _shown_packets(hit, len(traffic)):
        if index > next_index:
            rows.append(f"{'':11}… {index - next_index:,} more")
        next_index = index + 1
        sent = traffic[index]
        time_s = sent.time_s - traffic[0].time_s
        arrow = "→" if sent.slot.direction == "forward" else "←"
        what = evidence.describe(sent) + marks.get(sent.slot, "")
        rows.append(f"{time_s:7.3f} s  {arrow} {_name(sent.slot):<{name_width}}  {what}")
    if rows:
        yield _listed("The failing run:", rows)


def _shown_packets(hit: Sequence[int], count: int) -> list[int]:
    """The indices, among `count` packets, of those that are near one that was hit, or the end."""
    shown: set[int] = set()
    for centre in (*hit, count):
        shown.update(range(centre - _CONTEXT_PACKETS, centre + _CONTEXT_PACKETS + 1))

    def is_gap_of_one(index: int) -> bool:
        """To leave out a single packet would save no line."""
        return (index == 0 or index - 1 in shown) and index + 1 in shown

    return [index for index in range(count) if index in shown or is_gap_of_one(index)]


def _outputs(evidence: Evidence) -> Iterator[str]:
    for who, text in evidence.outputs.items():
        # A progress bar redraws its line, and only its last state is of use.
        lines = [line.rstrip().rpartition("\r")[2] for line in _COLOURS.sub("", text).split("\n")]
        lines = [line for line in lines if line]
        heading = f"The {who}'s output{' ends' if len(lines) > _OUTPUT_LINES else ''}:"
        yield _listed(heading, lines[-_OUTPUT_LINES:])


def _name(slot: Slot) -> str:
    return f"{'packet' if slot.direction == 'forward' else 'reply'} {slot.number}"


def _prose(text: str) -> str:
    return textwrap.fill(text, _PROSE_COLUMNS)


def _listed(heading: str, lines: Sequence[str]) -> str:
    """The lines, indented, under the heading if there is one."""
    indented = [f"  {line}".rstrip() for line in lines]
    return "\n".join([heading, *indented] if heading else indented)
