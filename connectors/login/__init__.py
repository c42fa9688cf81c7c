"""What the clients of brokers and registries share: settings files, TLS, HTTP and OAuth."""
