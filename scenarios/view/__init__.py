"""The live view: real Mesa agents in a browser, on Mesa's SolaraViz."""
