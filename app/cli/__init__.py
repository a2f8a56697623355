"""The `levy-libor` command."""
