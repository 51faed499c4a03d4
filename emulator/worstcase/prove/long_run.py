"""The exact ratio that a pattern holds a finite-state policy to, as its rounds grow in number."""

from fractions import Fraction

from emulator.worstcase.patterns.pattern import Pattern, Target
from emulator.worstcase.patterns.scoring import Score
from emulator.worstcase.prove.player import Player
from emulator.worstcase.prove.situations import Situations

_MOST_ROUNDS = 200


def _deliveries_per_round(
    situations: Situations, target: Target, pattern: Pattern
) -> list[Fraction] | None:
    """The mean packets of each length delivered in a round, or None if no rounds repeat.

    Some rounds repeat for ever if each queue ends as it began, or grows beyond the cap.
    """
    player = Player(situations, target, pattern.stock)
    rounds = []
    for _ in range(_MOST_ROUNDS):
        rounds.append(player.play(pattern.gaps))
        least = rounds[-1].least
        for back, first in enumerate(reversed(rounds), 1):
            least = list(map(min, least, first.least))
            queues = zip(first.counts, player.counts, least, situations.machine.caps, strict=True)
            repeats = first.state == player.state and all(
                before == after or (before < after and lowest >= cap)
                for before, after, lowest, cap in queues
            )
            if repeats:
                totals = zip(*(one.delivered for one in rounds[-back:]), strict=True)
                return [Fraction(sum(total), back) for total in totals]
    return None


def limit_of(
    situations: Situations, target: Target, pattern: Pattern, score: Score
) -> Fraction | None:
    """Bound the worst case from above; None if the policy's rounds do not come to repeat.

    The optimum sends the fillings of `score` in each round, and at the end all that it has banked.
    The policy is granted every packet that could fit the gaps of that last stage.
    """
    lengths = target.lengths
    supply = pattern.supply(target.lengths)
    filled = [sum(filling[kind] for filling in score.fillings) for kind in range(len(lengths))]
    sent = [*supply[: score.banked], *map(min, filled[score.banked :], supply[score.banked :])]
    optimum = sum(length * count for length, count in zip(lengths, sent, strict=True))
    if not optimum:
        return None
    delivered = _deliveries_per_round(situations, target, pattern)
    if delivered is None:
        return None
    # The longest packet that the policy gets through a gap of the last stage.
    reach = target.speedup * lengths[score.banked - 1] if score.banked else 0
    policy = sum(
        length * (arrived if length <= reach else in_rounds)
        for length, arrived, in_rounds in zip(lengths, supply, delivered, strict=True)
    )
    return Fraction(policy, optimum)
