"""Starting, checking and stopping the services and mocks that tests depend on."""
