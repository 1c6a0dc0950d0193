"""Each operation once, in terms of the model: who may do it, its checks, the change, and what is recorded of it.

A door turns a request into a principal (`authentication`), opens a `Call`, passes that to operations, and closes it.
"""
