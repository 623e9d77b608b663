"""Commands for containers, Kubernetes and other hosts."""
