"""How a hunt went, in words for people and in fields for programs."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

from emulator.errors import printable
from emulator.hunting.faults import Slot
from emulator.hunting.hunt import SCENARIO, Evidence, Hunter
from emulator.hunting.plan import OutOf
from emulator.hunting.search import HuntVerdict, Suspect
from emulator.link.units import show_seconds
from emulator.plural import counted

_WORDS = {
    "loss": ("lose", "LOST", "loss", "losses"),
    "duplicate": ("duplicate", "DUPLICATED", "duplicate", "duplicates"),
    "reorder": ("hold back", "HELD BACK", "reordering", "reorderings"),
    "corrupt": ("corrupt", "CORRUPTED", "corruption", "corruptions"),
}
"""For each kind of fault: its verb, its mark on a packet, and its noun for one and for several."""
_CONTEXT, _OUTPUT_LINES, _WIDTH = 3, 8, 100
_COLOURS = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")


def fields_of(hunter: Hunter) -> dict[str, Any]:
    search, evidence, covered = hunter.search, hunter.evidence, hunter.search.plan.covered()
    suspect = search.suspect if hunter.found else None
    folder = evidence and evidence.directory and evidence.directory.absolute()
    return {
        "found": hunter.found,
        "runs": search.runs,
        "faults": [
            {"direction": way, "packet": number, "fault": kind, "description": description}
            for ((way, number), kind), description in (evidence.faults() if evidence else ())
            if hunter.found
        ],
        "scenario": str(folder / SCENARIO) if folder and suspect else None,
        "directory": folder and str(folder),
        "failure": evidence and evidence.trial.failure,
        "timeout_s": evidence and evidence.trial.limit_s,
        "confirmed": search.verdict is HuntVerdict.FOUND,
        "reruns": suspect and suspect.reruns,
        "failed_reruns": suspect and suspect.failed_reruns,
        "doubts": list(hunter.doubts),
        "seed": hunter.setup.seed,
        "covered": {
            **{kind: tally._asdict() for kind, tally in covered.singles.items()},
            "loss_pairs": covered.loss_pairs._asdict(),
            "other_pairs": covered.other_pairs._asdict(),
            "larger_sets": covered.larger_sets,
        },
    }


def account_of(hunter: Hunter) -> list[str]:
    """Paragraphs, of which the first is the verdict."""
    search, evidence = hunter.search, hunter.evidence
    if evidence is None:
        paragraphs = _never_ended(hunter) if hunter.is_unfit else _nothing_found(hunter)
    else:
        opening = _unfit(hunter, evidence) if hunter.is_unfit else _found(hunter, evidence)
        paragraphs = [*opening, *_exchange(evidence), *_outputs(evidence)]
    if search.dismissed:
        paragraphs.append(
            _prose(
                f"{counted(len(search.dismissed), 'run')} failed beside others, but not again "
                f"alone ({search.dismissed[0].trial.failure}), so the hunt went on with "
                f"{search.jobs} at a time. The runs may share a file or a port, or the program may "
                "fail by chance."
            )
        )
    return [printable(paragraph) for paragraph in paragraphs]


def _prose(text: str) -> str:
    return textwrap.fill(text, _WIDTH)


def _listed(heading: str, lines: Sequence[str]) -> str:
    return "\n".join([*filter(None, [heading]), *(f"  {line}".rstrip() for line in lines)])


def _name(slot: Slot) -> str:
    return f"{'packet' if slot.direction == 'forward' else 'reply'} {slot.number}"


def _effort(hunter: Hunter) -> str:
    return f"{counted(hunter.search.runs, 'run')} and {show_seconds(hunter.pool.seconds)}"


def _faults(evidence: Evidence) -> str:
    lines = [f"{_WORDS[kind][0]} {_name(slot)}: {what}" for (slot, kind), what in evidence.faults()]
    return _listed("", lines)


def _found(hunter: Hunter, evidence: Evidence) -> Iterator[str]:
    suspect, count = hunter.search.suspect, len(evidence.trial.faults)
    assert suspect is not None
    verdict = "Found" if hunter.search.verdict is HuntVerdict.FOUND else "Suspected"
    yield f"{verdict}: with {counted(count, 'fault')}, {evidence.trial.failure}."
    yield _faults(evidence)
    sentences = [_reruns(hunter, suspect)]
    if suspect.is_smallest and count > 1:
        sentences.append("It passes if any one fault is left out.")
    if hunter.search.verdict is HuntVerdict.SUSPECTED:
        why = "ran out of budget" if hunter.search.ran_out_of_time else "was interrupted"
        undone = "rule out chance" if suspect.is_smallest else "shrink this set, or rule out chance"
        sentences.append(f"The hunt {why} before it could {undone}.")
    yield _prose(" ".join([*sentences, f"This took {_effort(hunter)}."]))


def _reruns(hunter: Hunter, suspect: Suspect) -> str:
    clean = f"{counted(len(hunter.search.clean), 'run')} with no faults"
    if not suspect.reruns:
        return f"It passed {clean}."
    failed = f"{suspect.failed_reruns} of {counted(suspect.reruns, 'rerun')}"
    return f"It failed {failed}, and passed {clean}."


def _unfit(hunter: Hunter, evidence: Evidence) -> Iterator[str]:
    search, who = hunter.search, hunter.subject.noun.capitalize()
    failed = sum(bool(trial.failure) for trial in search.clean)
    if search.suspect and not failed:
        yield f"{who} fails only sometimes: {evidence.trial.failure}."
        yield _prose(
            f"{_reruns(hunter, search.suspect)} That could be chance, so these faults of the "
            "failing run are not blamed:"
        )
        yield _faults(evidence)
        return
    how = "fails" if failed == len(search.clean) else "sometimes fails"
    yield f"{who} {how} with no faults: {evidence.trial.failure}."
    yield _prose(
        f"It failed {failed} of {counted(len(search.clean), 'run')} to which the hunt added no "
        "fault, so no fault can be blamed. "
        + ("If it needs longer, give a timeout." if evidence.trial.limit_s else "")
    )


def _never_ended(hunter: Hunter) -> list[str]:
    who, budget = hunter.subject.noun.capitalize(), show_seconds(hunter.options.budget)
    return [f"{who} did not end within the budget of {budget}, even with no faults."]


def _nothing_found(hunter: Hunter) -> list[str]:
    search, covered = hunter.search, hunter.search.plan.covered()
    verdict = f"Nothing found in {_effort(hunter)}."
    if not search.clean:
        return [verdict]
    slots = search.clean[0].slots
    if not slots:
        return [
            verdict,
            "No packet crossed the link, so no fault could be tried. Does the program talk to "
            "the far end,\nand does `only`, if it is set, match its packets?",
        ]

    def share(tally: OutOf, one: str, several: str) -> list[str]:
        if tally.tried == tally.total:
            return [f"every {one} ({tally.total:,})"] if tally.total else []
        return [f"{tally.tried:,} of {tally.total:,} {several}"]

    lines = [
        line
        for kind, tally in covered.singles.items()
        for line in share(tally, f"single {_WORDS[kind][2]}", f"single {_WORDS[kind][3]}")
    ]
    lines += share(covered.loss_pairs, "pair of losses", "pairs of losses")
    other = "other " * ("loss" in covered.singles)
    lines += share(covered.other_pairs, f"{other}pair of faults", f"{other}pairs of faults")
    if covered.larger_sets:
        lines.append(counted(covered.larger_sets, "larger set"))
    replies = sum(slot.direction == "return" for slot in slots)
    sizes = f"{counted(len(slots) - replies, 'packet')} out and {replies:,} back"
    more = "A larger budget would try more. " if search.ran_out_of_time else ""
    return [
        verdict,
        _listed(f"With no faults, the exchange has {sizes}. It passed with:", lines),
        f"{more}Other faults, or other timing, may still break it.",
    ]


def _exchange(evidence: Evidence) -> Iterator[str]:
    """The packets around each fault, and the last few."""
    traffic = evidence.traffic
    marks: dict[Slot, str] = {}
    for slot, kind in sorted(evidence.trial.faults):
        marks[slot] = f"{marks.get(slot, '')}  {_WORDS[kind][1]}"
    centres = [index for index, one in enumerate(traffic) if one.slot in marks] + [len(traffic)]
    rows, skipped = [], 0
    shown = [any(abs(i - centre) <= _CONTEXT for centre in centres) for i in range(len(traffic))]
    for index, sent in enumerate(traffic):
        if not (shown[index] or (not skipped and shown[index + 1])):  # a gap of one saves nothing
            skipped += 1
            continue
        if skipped:
            rows.append(f"{'':11}… {skipped:,} more")
        arrow, skipped = "→" if sent.slot.direction == "forward" else "←", 0
        name = f"{_name(sent.slot):<{len(f'packet {len(traffic)}')}}"
        what = evidence.describe(sent) + marks.get(sent.slot, "")
        rows.append(f"{sent.time_s - traffic[0].time_s:7.3f} s  {arrow} {name}  {what}")
    if rows:
        yield _listed("The failing run:", rows)


def _outputs(evidence: Evidence) -> Iterator[str]:
    for who, text in evidence.outputs.items():
        # A progress bar redraws its line, and only its last state is of use.
        lines = [line.rstrip().rpartition("\r")[2] for line in _COLOURS.sub("", text).split("\n")]
        lines = [line for line in lines if line]
        heading = f"The {who}'s output{' ends' if len(lines) > _OUTPUT_LINES else ''}:"
        yield _listed(heading, lines[-_OUTPUT_LINES:])
