"""`replay`, on simulated runs: the fates must hold when the packets come at another pace."""

import pytest

import jamlink
from emulator.runs.defaults import prepare_network, prepare_tunnel

ARRIVALS = {"kind": "poisson", "load": 0.9}
HARSH = jamlink.Scenario(
    link={"rate": "1Mbit/s", "lengths": [500], "retries": 0, "deadline": "20ms", "loss": "5%"}
    | {"duplicate": "5%", "reorder": "5%", "corrupt": "5%", "delay": "3ms"},
    run={"duration": "1s", "seed": 1},
    policy={"name": "fifo"},
    arrivals=ARRIVALS,
    jams={"kind": "poisson", "mean_gap": "40ms"},
    change=[{"at": "500ms", "loss": "20%"}],
    return_={"arrivals": ARRIVALS},
)


def fates(result):
    marks = ("duplicated", "corrupted", "held")
    return [
        set(result.losses["packet"]),
        *(set(result.handovers["packet"][result.handovers[m]]) for m in marks),
    ]


@pytest.mark.parametrize("prepare", [prepare_tunnel, prepare_network])
def test_each_packet_has_its_fate_again_whatever_caused_it(prepare):
    first = jamlink.simulate(HARSH, out="run", optimum_budget=0)
    assert set(first.losses["cause"]) == {"lost", "expired", "path"}
    setup = prepare(None, {"replay": "run"}, {})
    assert (setup.duration, setup.scenario.tables["link"]["delay"]) == (None, "3ms")
    slower = {"kind": "poisson", "load": 0.3}
    changes = {"arrivals": slower, "return.arrivals": slower, "run.duration": "6s"}
    again = jamlink.simulate(setup.scenario.replace(changes), optimum_budget=0)
    assert fates(again) == fates(first) != fates(first.return_link) == fates(again.return_link)


def test_it_overrules_the_options_that_lose_packets_and_says_so(capsys):
    first = jamlink.simulate(HARSH, out="run", optimum_budget=0)
    options = {"replay": "run", "loss": "50%", "jam_every": "1ms", "rate": "5Mbit/s"}
    setup = prepare_network(jamlink.Scenario.load("wifi"), options, {})
    assert setup.rules.loss == (0, set(first.losses["packet"] + 1))
    assert (setup.timebase.rate, list(setup.jams.events())) == (5_000_000, [])
    assert "--loss is not used" in capsys.readouterr().err


def test_a_folder_that_is_no_run_is_refused():
    with pytest.raises(jamlink.InputError, match="not a run directory"):
        jamlink.network(replay=".")
