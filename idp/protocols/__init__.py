"""The protocols that apps speak. Each has its messages, its routes and one logout adapter."""
