"""The public API, installed as the package `jamlink`. Its names are a promise."""

from emulator.api.functions import network, run, simulate, start, tunnel
from emulator.api.hunting import FaultsFoundError, Hunt, hunt
from emulator.api.studies import attack, compare, prove, report, sweep
from emulator.errors import InputError, JamlinkError, JamlinkWarning, RunError
from emulator.link.adversary import Adversary, Attempt, Controls
from emulator.link.link import Outcome
from emulator.link.packet import Packet
from emulator.link.queue import Queue
from emulator.link.timebase import Time
from emulator.policy.policy import IDLE, Choices, Guarantee, finite_state, idle_until, policy
from emulator.report.document import Report
from emulator.results.bounds import Bounds
from emulator.results.result import Result, load_run
from emulator.runs.hosts import Host
from emulator.runs.live_run import LiveRun
from emulator.runs.network import Network
from emulator.runs.server_process import ServerProcess
from emulator.runs.tunnel import Tunnel
from emulator.scenario.scenario import Scenario
from emulator.scenario.source import SourceContext
from emulator.studies.study import Table
from emulator.version import __version__
from emulator.worstcase.findings import WorstCases

__all__ = [
    "IDLE",
    "Adversary",
    "Attempt",
    "Bounds",
    "Choices",
    "Controls",
    "FaultsFoundError",
    "Guarantee",
    "Host",
    "Hunt",
    "InputError",
    "JamlinkError",
    "JamlinkWarning",
    "LiveRun",
    "Network",
    "Outcome",
    "Packet",
    "Queue",
    "Report",
    "Result",
    "RunError",
    "Scenario",
    "ServerProcess",
    "SourceContext",
    "Table",
    "Time",
    "Tunnel",
    "WorstCases",
    "__version__",
    "attack",
    "compare",
    "finite_state",
    "hunt",
    "idle_until",
    "load_run",
    "network",
    "policy",
    "prove",
    "report",
    "run",
    "simulate",
    "start",
    "sweep",
    "tunnel",
]
