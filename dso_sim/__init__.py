"""The grid operator's side, and an emulated house to try it on."""
