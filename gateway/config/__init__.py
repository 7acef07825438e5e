"""YAML to checked settings, with units and line numbers."""
