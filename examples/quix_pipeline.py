"""streamhmm as one step of a Quix Streams application: an alert for each surprising reading.

python -m examples.quix_pipeline localhost:9092 sensors alerts
"""

import click
from quixstreams import Application

from streamhmm.connectors import track_dataframe

ALERT_SCORE = 0.999


@click.command()
@click.argument("broker")
@click.argument("readings_topic")
@click.argument("alerts_topic")
def main(broker: str, readings_topic: str, alerts_topic: str) -> None:
    """Read JSON readings from one topic, and write alerts to another."""
    app = Application(
        broker,
        consumer_group=f"alerts-{readings_topic}",
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        commit_interval=0.5,  # an alert is seen once its transaction commits
    )
    readings = app.dataframe(app.topic(readings_topic))
    records = track_dataframe(readings, columns=["flow"], states=3)
    alerts = records.filter(lambda record: record["anomaly_score"] > ALERT_SCORE)
    alerts.to_topic(app.topic(alerts_topic))
    app.run()


if __name__ == "__main__":
    main()
