"""The engine for patches. One patch's form is compiled, and all else is tables.

`events`, `instants` and what they call are run as Python for the Mesa agents, and also compiled.
"""
