"""Messages and topics between home and operator."""
