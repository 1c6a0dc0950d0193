"""JSDL 1.0, with its POSIX application and the HPC profile's."""
