"""Proofs as the user asks for them: for several speed-ups, and saved with their evidence."""

import contextlib
from collections.abc import Callable, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

from emulator.record.directory import CERTIFICATE, claim, make_folder
from emulator.runs.result import summary_of
from emulator.scenario.plugins import choose_policy
from emulator.studies.attack.pattern import Target
from emulator.studies.prove import checker
from emulator.studies.prove.certificate import Certificate
from emulator.studies.prove.proof import Proof, Prover, blaming, machine_of
from emulator.studies.prove.situations import explore


def prove_and_save(
    targets: Sequence[Target],
    out: Path | None,
    *,
    force: bool,
    on_progress: Callable[[float, str], None],
) -> tuple[Path, list[dict[str, Any]]]:
    """The folder, and the findings for each target. The targets differ only in their speed-up."""
    targets = list({target.speedup: target for target in targets}.values())
    first, done = targets[0], 0.0
    chosen = choose_policy(first.policy, first.lengths, first.timebase)
    prover = Prover(chosen, first.lengths, lambda text: on_progress(done, text))
    folder, rows = make_folder(out, "prove", reuse=force), []
    try:
        for index, target in enumerate(targets):
            done, proof = index / len(targets), prover.prove(target)
            own = folder / f"speedup-{str(target.speedup).replace('/', '-over-')}"
            place = claim(
                own if len(targets) > 1 else folder, proof.witness.scenario(), force=force
            )
            guarantee = chosen.guarantee(target.lengths, target.timebase)
            refuted = guarantee is not None and proof.upper < Fraction(guarantee.fraction)
            stated = {"guarantee": guarantee, "contradicts_guarantee": refuted}
            rows.append({"policy": chosen.name} | _save(proof, place) | stated)
    finally:
        with contextlib.suppress(OSError):
            folder.rmdir()  # if nothing was saved
    return folder, rows


def _save(proof: Proof, folder: Path) -> dict[str, Any]:
    witness = proof.witness
    summary = summary_of(witness.simulate(folder))
    assert summary.relative_throughput is not None
    proof.certificate.save(folder / CERTIFICATE)
    return {
        "lengths": witness.target.lengths,
        "speedup": str(witness.target.speedup),
        "worst_case": {"lower": str(proof.lower), "upper": str(proof.upper)},
        "exact": proof.lower == proof.upper,
        "constant_bytes": proof.constant_bytes,
        "certificate": str(folder.absolute() / CERTIFICATE),
        "scenario": str(folder.absolute() / "scenario.toml"),
        "description": witness.description(),
        "rounds": witness.rounds,
        "witness_relative_throughput": summary.relative_throughput.upper,
    }


def check_saved(path: Path, target: Target) -> tuple[Fraction, str | None]:
    """The ratio that a certificate claims, and why it does not prove it, if it does not."""
    chosen = choose_policy(target.policy, target.lengths, target.timebase)
    machine = machine_of(chosen, target.lengths)
    certificate = Certificate.load(path / CERTIFICATE if path.is_dir() else path)
    with blaming(chosen.name):
        explore(machine, lambda _: None)  # this refuses what is too large for the checker
    return certificate.ratio, checker.fault(certificate, machine, target.speedup)
