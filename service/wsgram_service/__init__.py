"""The wsgram service. Nothing here is public but `wsgram_service.managers`, for third-party managers."""
