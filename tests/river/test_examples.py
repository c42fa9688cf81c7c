import re

from examples import anomaly_alerts, river_pipeline


def test_the_pipeline_gains_from_the_states(capsys):
    river_pipeline.main()
    raw, states = map(float, re.findall(r"([\d.]+)%", capsys.readouterr().out))
    assert states > raw + 10


def test_each_fault_alerts_once_and_nothing_else_does(capsys):
    anomaly_alerts.main()
    alerts = re.findall(r"reading (\d+)", capsys.readouterr().out)
    assert list(map(int, alerts)) == list(anomaly_alerts.watts()[1])
