"""The running daemon: the control loop, start and stop, reload, supervision and the clock."""
