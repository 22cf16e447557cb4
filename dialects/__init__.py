"""The built-in dialects. They use `scheduler.dialect` alone, as anyone else's would."""
