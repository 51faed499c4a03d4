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
    player, rounds = Player(situations, target, pattern.stock), []
    for _ in range(_MOST_ROUNDS):
        rounds.append(player.play(pattern.gaps))
        least = rounds[-1].least
        for back, first in enumerate(reversed(rounds), 1):
            least = list(map(min, least, first.least))
            queues = zip(first.counts, player.counts, least, situations.machine.caps, strict=True)
            if first.state == player.state and all(
                then == now or (then < now and low >= cap) for then, now, low, cap in queues
            ):
                totals = zip(*(one.delivered for one in rounds[-back:]), strict=True)
                return [Fraction(sum(total), back) for total in totals]
    return None


def limit_of(
    situations: Situations, target: Target, pattern: Pattern, score: Score
) -> Fraction | None:
    """Bound the worst case from above; None if the policy has not settled into a rhythm.

    The optimum sends the fillings of `score` in each round, and at the end all that it has banked.
    The policy is granted every packet that could fit the gaps of that last stage.
    """
    lengths, supply = target.lengths, pattern.supply(target.lengths)
    filled = [sum(filling[kind] for filling in score.fillings) for kind in range(len(lengths))]
    sent = [*supply[: score.banked], *map(min, filled[score.banked :], supply[score.banked :])]
    optimum = sum(length * count for length, count in zip(lengths, sent, strict=True))
    if not optimum or (delivered := _deliveries_per_round(situations, target, pattern)) is None:
        return None
    reach = target.speedup * lengths[score.banked - 1] if score.banked else 0
    triples = zip(lengths, supply, delivered, strict=True)
    return Fraction(sum(n * (all_ if n <= reach else some) for n, all_, some in triples), optimum)
