"""What the Kafka source, the Kafka sink and the Quix engine share."""
