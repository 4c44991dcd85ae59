"""The twin's instruments, served on loopback sockets to the real VISA drivers."""
