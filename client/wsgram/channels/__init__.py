"""How a request reaches a service: kept connections, retries, and zeep on top of them."""
