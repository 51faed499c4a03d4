"""Runs proofs for the user: one for each speed-up, saved with its evidence."""

import contextlib
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

from emulator.policy.scheduler import ChosenPolicy
from emulator.results.directory import CERTIFICATE, claim, make_folder
from emulator.results.result import Result
from emulator.studies.study import OnProgress, Saving, save_figure
from emulator.worstcase.findings import Finding, WorstCases
from emulator.worstcase.patterns.pattern import Target
from emulator.worstcase.prove.certificate import Certificate
from emulator.worstcase.prove.proof import Proof, Prover
from emulator.worstcase.prove.trials import confirm


def prove(
    targets: Sequence[Target],
    saving: Saving | None = None,
    on_progress: OnProgress = lambda *_: None,
) -> tuple[WorstCases, list[Finding]]:
    """Prove targets that differ only in their speed-up. Several are saved in a folder each."""
    targets = list({target.speedup: target for target in targets}.values())
    chosen = targets[0].choose_policy()
    done = 0.0
    prover = Prover(chosen, targets[0].lengths, lambda text: on_progress(done, text))
    folder = make_folder(saving.out, "prove", reuse=saving.force) if saving else None
    findings = []
    witnesses = []
    try:
        for index, target in enumerate(targets):
            done = index / len(targets)
            proof = prover.prove(target)
            place = None
            if saving and folder:
                own = folder / f"speedup-{str(target.speedup).replace('/', '-over-')}"
                place = own if len(targets) > 1 else folder
                claim(place, proof.witness.scenario(), force=saving.force)
            run = proof.witness.simulate(place)
            confirm(prover.situations, target, proof.certificate, (proof.witness, run))
            if place:
                proof.certificate.save(place / CERTIFICATE)
            witnesses.append(run)
            findings.append(_finding(chosen, proof, run))
    finally:
        if folder is not None:
            with contextlib.suppress(OSError):
                folder.rmdir()  # this succeeds only if nothing was saved
    table = WorstCases(findings, witnesses)
    if saving and folder:
        table.directory = folder.absolute()
        if len(table) > 1:
            save_figure(table, folder, saving.figure_format)
    return table, findings


def _finding(chosen: ChosenPolicy, proof: Proof, run: Result) -> Finding:
    target = proof.witness.target
    folder = run.directory
    guarantee = chosen.guarantee(target.lengths, target.timebase)
    assert run.relative_throughput is not None
    return {
        "policy": chosen.name,
        "lengths": target.lengths,
        "speedup": str(target.speedup),
        "worst_case": {"lower": str(proof.lower), "upper": str(proof.upper)},
        "exact": proof.lower == proof.upper,
        "cause": proof.cause,
        "constant_bytes": proof.constant_bytes,
        "certificate": str(folder.absolute() / CERTIFICATE) if folder else None,
        "scenario": str(folder.absolute() / "scenario.toml") if folder else None,
        "description": proof.witness.description(),
        "rounds": proof.witness.rounds,
        "witness_relative_throughput": run.relative_throughput.upper,
        "guarantee": guarantee,
        "contradicts_guarantee": bool(guarantee and proof.upper < Fraction(guarantee.fraction)),
    }


def check_saved(path: Path, target: Target) -> tuple[Fraction, str | None]:
    """The ratio that a certificate claims, and why it does not prove it, if it does not."""
    certificate = Certificate.load(path / CERTIFICATE if path.is_dir() else path)
    prover = Prover(target.choose_policy(), target.lengths)
    fault = prover.fault_in(certificate, target.speedup)
    if fault is None:
        confirm(prover.situations, target, certificate)
    return certificate.ratio, fault
