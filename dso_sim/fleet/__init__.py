"""Many real gateway cores on emulated homes, under the live operator."""
