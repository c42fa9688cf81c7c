"""The rules in docs/operations.md, as Prometheus evaluates them."""

import json
import re
import subprocess
from pathlib import Path

import pytest

from tests.connectors.sinks.test_prometheus import tool

PAGE = Path(__file__).parents[3] / "docs" / "operations.md"
ALERTS = 'streamhmm_key_alerts_total{job="streamhmm", instance="a", key="pump"}'
STARTED = 'process_start_time_seconds{job="streamhmm", instance="a"}'
BROKER = 'streamhmm_broker_up{job="streamhmm", instance="a", role="source"}'
AGE = 'streamhmm_checkpoint_age_seconds{job="streamhmm", instance="a"}'
UP = 'up{job="streamhmm", instance="a"}'
ANOMALY = ['alertname="SensorAnomaly", key="pump"']

#: Series with a sample a minute, in promtool's notation; and by minute, what is firing then.
CASES = {
    "no alert": ({ALERTS: "0x20", STARTED: "0x20"}, {1: [], 10: []}),
    "a later alert": ({ALERTS: "0x9 1x20", STARTED: "0x30"}, {9: [], 11: ANOMALY, 20: []}),
    "first scraped at 1": ({ALERTS: "_x10 1x20", STARTED: "0x30"}, {9: [], 11: ANOMALY, 20: []}),
    "1 before and after a restart": (
        {ALERTS: "1x30", STARTED: "0x14 890x15"},
        {14: [], 16: ANOMALY, 25: []},
    ),
    "1 before and after a long stop": (
        {ALERTS: "1x9 stale _x9 1x10", STARTED: "0x9 stale _x9 1190x10"},
        {9: [], 21: ANOMALY, 29: []},
    ),
    "a quiet restart": ({ALERTS: "3x14 0x15", STARTED: "0x14 890x15"}, {14: [], 16: []}),
    "a lost broker": (
        {BROKER: "1x4 0x4 1x4", AGE: "1x14"},
        {4: [], 7: ['alertname="StreamhmmBrokerLost", role="source"'], 11: []},
    ),
    "a reconnection": ({BROKER: "1x4 0 1x4"}, {5: [], 6: []}),
    "stuck": ({AGE: "1x4 61+60x4"}, {4: [], 8: ['alertname="StreamhmmStuck"']}),
    "down": ({UP: "1x4 0x4"}, {4: [], 8: ['alertname="StreamhmmDown"']}),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_documented_rules_fire_when_they_should(case, tmp_path):
    series, firing = CASES[case]
    (rules,) = re.findall(r"```yaml\n(groups:.*?)```", PAGE.read_text(), re.DOTALL)
    (tmp_path / "rules.yml").write_text(rules)
    checks = [
        {
            "expr": 'count by (alertname, key, role) (ALERTS{alertstate="firing"})',
            "eval_time": f"{minute}m",
            "exp_samples": [{"labels": f"{{{labels}}}", "value": 1} for labels in expected],
        }
        for minute, expected in firing.items()
    ]
    inputs = [{"series": name, "values": values} for name, values in series.items()]
    test = {"interval": "1m", "input_series": inputs, "promql_expr_test": checks}
    (tmp_path / "test.yml").write_text(json.dumps({"rule_files": ["rules.yml"], "tests": [test]}))
    command = [tool("promtool"), "test", "rules", "test.yml"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
