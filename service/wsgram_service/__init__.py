"""The wsgram service. Nothing here is public but `wsgram_service.managers.base`, for third-party managers."""
