"""All that follows from the declaration of a link setting."""

import tomllib
from pathlib import Path

import pytest
import typer

import jamlink
from emulator.api.keywords import LinkKeywords
from emulator.cli.app import app
from emulator.link.settings import CHANGEABLE
from emulator.runs.defaults import prepare_network, prepare_tunnel
from emulator.runs.open_link import Changeable
from emulator.scenario.link_options import OPTIONS, TABLE_KEYWORDS
from emulator.scenario.resolve import prepare
from tests.helpers import busy, cli, cli_json


def test_the_typed_keywords_are_the_declared_options():
    assert LinkKeywords.__optional_keys__ == {*OPTIONS, *TABLE_KEYWORDS}
    assert Changeable.__optional_keys__ == CHANGEABLE.keys()


@pytest.mark.parametrize("name", ["tunnel", "exec"])
def test_each_option_is_a_flag_and_the_help_groups_them(name):
    command = typer.main.get_command(app).commands[name]
    flags = {flag for parameter in command.params for flag in parameter.opts}
    assert {"--" + option.replace("_", "-") for option in OPTIONS} <= flags
    shown = cli(name, "--help").stdout
    assert shown.index("--out") < shown.index("\nLink:") < shown.index("--rate")
    assert shown.index("--rate") < shown.index("\nJams:") < shown.index("--jam-every")


@pytest.mark.parametrize(
    ("changes", "number"),
    [
        ({"link.feedback": "1ms", "link.speedup": 2}, 1),
        ({"link.retries": False}, 2),
        ({"link.deadline": "1s"}, 2),
        ({"link.queue_limit": 5}, 2),
        ({"link.delay": "1ms"}, 2),
        ({"link.carrier_sense": False}, 2),
        ({"run.max_decision": "1s"}, 2),
        ({"return": {}}, 2),
        ({"return.jammed": False}, 2),
        ({"link.jammed": False}, 3),
        ({"return.loss": "1%"}, 3),
        ({"link.aqm": "codel"}, 3),
        ({"return.jams": {"kind": "none"}}, 3),
        ({"change": [{"at": "1s", "delay": "1ms"}]}, 3),
    ],
)
def test_a_scenario_has_the_oldest_format_that_has_its_keys(changes, number):
    scenario = busy(changes)
    assert tomllib.loads(scenario.to_toml())["format"] == prepare(scenario).format == number


def test_flags_reach_the_scenario_as_its_keys():
    flags = ["--lengths=100,200", "--no-carrier-sense", "--return-retries=3", "--duration=10ms"]
    cli_json("tunnel", "--to=127.0.0.1:9", "--out=run", "--jam-every=4ms", *flags)
    result = jamlink.load_run("run")
    link = result.scenario.tables["link"]
    assert (link["lengths"], link["carrier_sense"], "retries" in link) == ([100, 200], False, False)
    assert result.return_link.scenario.tables["link"]["retries"] == 3
    assert (result.summary["duration_s"], result.summary["jams"]) == (0.01, 2)


@pytest.mark.parametrize("resolve", [prepare_tunnel, prepare_network])
def test_shorthands_are_keywords_too(resolve):
    setup = resolve(None, {"duration": "3s", "jam_every": "1s", "jam_for": "1ms"}, {})
    assert setup.duration == 3 * 10**9
    assert next(iter(setup.jams.events())) == (10**9, 10**9 + 10**6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"jam_every": "1s", "jam_mean_gap": "1s"}, "not both"),
        ({"jam_every": "1s", "jams": {"kind": "none"}}, "not both"),
        ({"jam_for": "1s"}, "needs --jam-every"),
        ({"return_delay": "soon"}, "return.delay: cannot read 'soon'"),
    ],
)
def test_options_that_make_no_sense(options, message):
    with pytest.raises(jamlink.InputError, match=message):
        jamlink.tunnel("127.0.0.1:9", **options)


def test_a_wrong_keyword_is_refused_with_the_nearest():
    with pytest.raises(TypeError, match=r"network\(\) .* 'jam_evry'; did you mean 'jam_every'"):
        jamlink.network(jam_evry="1s")
    with pytest.raises(TypeError, match=r"tunnel\(\) .* 'polcy'; did you mean 'policy'"):
        jamlink.tunnel("127.0.0.1:9", polcy="fifo")


def test_a_tunnel_keeps_order_by_default_only_with_the_settings_that_promise_it():
    policy = {
        name: prepare_tunnel(None, {name: "1ms"}, {}).policy_name for name in ("delay", "jitter")
    }
    assert policy == {"delay": "prudent-greedy", "jitter": "fifo"}
    assert (
        prepare_tunnel(None, {"loss": "1%"}, {"policy.name": "longest-first"}).policy_name != "fifo"
    )


@pytest.mark.parametrize("typed", ["1", "0.01"])
def test_a_share_needs_its_percent_sign_on_the_command_line(typed):
    assert "percent sign" in cli("tunnel", "--to=127.0.0.1:9", "--loss", typed, status=2).stderr


def test_lossy_with_nothing_that_jams_points_to_loss(capsys):
    prepare_tunnel(None, {"lossy": True, "jam_every": "1s"}, {})
    assert not capsys.readouterr().err
    prepare_tunnel(None, {"lossy": True}, {})
    assert "use --loss" in capsys.readouterr().err


def test_a_change_for_the_way_back_implies_a_return_link():
    at = ["1s:rate=0,direction=return", {"at": "2s", "rate": "1Mbit/s"}]
    forward, back = prepare_tunnel(None, {"at": at}, {}).directions
    assert list(forward.timeline.steps("rate")) == [(2 * 10**9, 10**6)]
    assert list(back.timeline.steps("rate")) == [(10**9, 0), (2 * 10**9, 10**6)]


def test_the_default_rate_gives_way_to_a_trace_that_has_rates():
    Path("rates").write_text("1\n2\n")
    Path("delays").write_text("time,delay_ms\n0,5\n1,7\n")
    setups = [prepare_network(None, {"trace": name}, {}) for name in ("rates", "delays")]
    assert [(one.timebase.rate, one.timebase.rate_is_mean) for one in setups] == [
        (12_000_000, True),
        (10_000_000, False),
    ]


def test_a_direction_whose_trace_is_turned_off_has_the_default_rate():
    Path("rates").write_text("1\n2\n")
    setup = prepare_network(None, {"trace": "rates", "return_trace": False}, {})
    assert [one.mean_rate for one in setup.directions] == [12_032_000, 10_000_000]


def test_a_value_that_a_trace_overrules_draws_a_warning(capsys):
    Path("log").write_text("time,rate (Mbit/s),delay_ms\n0,1,5\n1,2,7\n")
    given = {"trace": "log", "rate": "1Mbit/s", "delay": "1ms", "loss": "1%"}
    [note] = prepare_tunnel(None, given, {}).notes
    assert "overrules the delay" in note
    assert "overrules the rate" in capsys.readouterr().err


def test_the_keywords_of_the_hosts_are_for_networks_alone():
    with pytest.raises(TypeError, match=r"hunt\(\) .* 'servre'; did you mean 'server'"):
        jamlink.hunt(print, servre="true")
    with pytest.raises(TypeError, match=r"tunnel\(\) .* 'mtu'"):
        jamlink.tunnel("127.0.0.1:9", mtu=1400)
    with pytest.raises(jamlink.InputError, match="mtu: it is for a network"):
        jamlink.hunt(print, to="127.0.0.1:9", wait="1s", mtu=1400)
    with pytest.raises(jamlink.InputError, match=r"^wait: "):
        jamlink.network(wait="soon")
