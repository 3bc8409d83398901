"""Local methods. Each is a generator of steps, and one loop drives them all."""
