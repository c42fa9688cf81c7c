"""Events by POST. The `courier` queues and retries; each receiver's file has its own format."""
