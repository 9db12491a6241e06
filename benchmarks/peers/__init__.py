"""The same scheme in other tools, each as fast as its documentation shows how to make it."""
