"""What all packages share. Specs, registries and errors stand here, and the rest in four parts."""
