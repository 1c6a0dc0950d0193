"""The SOAP operations, a module for each port type. They turn XML into calls on the core and back, and no more."""
