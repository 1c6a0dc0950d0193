"""The SOAP door. Each port type is a spyne Service whose methods call `api/`; `protocol` reads and writes the XML."""
