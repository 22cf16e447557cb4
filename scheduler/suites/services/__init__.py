"""The services that tests depend on, and the files in which they are declared."""
