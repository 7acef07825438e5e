"""The interfaces between the runtime and its devices, sources and front ends."""
