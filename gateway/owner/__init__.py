"""What the owner sees and asks for, whichever front end they use."""
