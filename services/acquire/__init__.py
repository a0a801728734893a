"""From a Cyton's serial port to microvolts."""
