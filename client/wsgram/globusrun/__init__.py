"""`globusrun-ws`, GT4.0's command, as a layer over the client."""
