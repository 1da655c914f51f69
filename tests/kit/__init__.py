"""The cast of the tests. The apps and the browser share no code with the product."""
