"""What all readers share: text, numbers, addresses, YAML and XML, each with its line."""
