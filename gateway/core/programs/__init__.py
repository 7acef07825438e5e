"""The operator's voluntary programmes: admission control, DDLS and PDR."""
