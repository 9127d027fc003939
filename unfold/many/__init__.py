"""Many users: a learned start, and preconditioned layers on the users that it keeps."""
