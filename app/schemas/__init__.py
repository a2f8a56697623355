"""The shapes of requests and replies. Rules of the mathematics are checked in the core."""
