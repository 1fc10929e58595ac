"""The suite of Debian's programs: their commands, and the generators of their inputs."""
